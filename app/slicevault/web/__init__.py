"""DICOMweb, the admin API and the dashboard."""
