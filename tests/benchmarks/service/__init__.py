"""The running archive, timed beside Orthanc."""
