"""Takes corrections of patients from a hospital's ADT feed: HL7 version 2 over MLLP."""
