"""Works out, from a sample, the room that a folder of images would take. It writes nothing."""
