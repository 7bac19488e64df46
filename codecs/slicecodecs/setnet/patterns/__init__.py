"""The mode for label maps, screen captures and burnt-in text, whose pixels repeat exactly or not at all."""
