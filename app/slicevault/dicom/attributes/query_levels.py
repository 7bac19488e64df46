"""The attributes that describe a whole patient, study or series (PS3.3 C.7.1 to C.7.5, PS3.4 C.6)."""

from pydicom.datadict import DicomDictionary, keyword_dict


def _tags(keywords: str) -> frozenset[int]:
    return frozenset(keyword_dict[keyword] for keyword in keywords.split())


# All of group 0010 is about the patient, at the time of the study at the least.
STUDY_TAGS = frozenset(tag for tag in DicomDictionary if tag >> 16 == 0x0010) | _tags("""
    StudyInstanceUID StudyDate StudyTime StudyID StudyDescription AccessionNumber IssuerOfAccessionNumberSequence
    ReferringPhysicianName ReferringPhysicianIdentificationSequence ConsultingPhysicianName PhysiciansOfRecord
    PhysiciansOfRecordIdentificationSequence NameOfPhysiciansReadingStudy PhysiciansReadingStudyIdentificationSequence
    RequestingService RequestingServiceCodeSequence ReferencedStudySequence ReferencedPatientSequence
    ProcedureCodeSequence ReasonForPerformedProcedureCodeSequence OtherStudyNumbers AdmittingDiagnosesDescription
    AdmittingDiagnosesCodeSequence AdmissionID IssuerOfAdmissionIDSequence ServiceEpisodeID ServiceEpisodeDescription
    ReasonForVisit PatientState PatientIdentityRemoved DeidentificationMethod DeidentificationMethodCodeSequence
    ClinicalTrialSponsorName ClinicalTrialProtocolID ClinicalTrialProtocolName ClinicalTrialSiteID
    ClinicalTrialSiteName ClinicalTrialSubjectID ClinicalTrialSubjectReadingID ClinicalTrialTimePointID
    ClinicalTrialTimePointDescription
""")

SERIES_TAGS = _tags("""
    SeriesInstanceUID Modality SeriesNumber SeriesDate SeriesTime SeriesDescription SeriesDescriptionCodeSequence
    Laterality BodyPartExamined PatientPosition ProtocolName PerformingPhysicianName OperatorsName
    PerformingPhysicianIdentificationSequence OperatorIdentificationSequence RelatedSeriesSequence
    ReferencedPerformedProcedureStepSequence RequestAttributesSequence PerformedProcedureStepID
    PerformedProcedureStepStartDate PerformedProcedureStepStartTime PerformedProcedureStepEndDate
    PerformedProcedureStepEndTime PerformedProcedureStepDescription PerformedProtocolCodeSequence
    SmallestPixelValueInSeries LargestPixelValueInSeries FrameOfReferenceUID PositionReferenceIndicator
    Manufacturer ManufacturerModelName InstitutionName InstitutionAddress InstitutionalDepartmentName StationName
    DeviceSerialNumber SoftwareVersions
""")
