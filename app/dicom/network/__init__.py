"""DICOM over TCP (PS3.7 and PS3.8), on a blocking socket that one thread owns.

pynetdicom encodes the PDUs that open an association. Its own associations queue whole messages between threads that
poll, so they can neither stream an object nor hold a sender back.
"""
