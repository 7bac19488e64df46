"""A DICOM archive that compresses similar images together and returns them byte for byte."""
