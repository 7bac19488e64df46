"""The Native DICOM Model in XML (PS3.19 A.1), made from the JSON model so that the two always agree."""

import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from pydicom.datadict import keyword_for_tag

from slicevault.dicom.attributes.json_model import JsonDataSet

_NAMESPACE = "http://dicom.nema.org/PS3.19/models/NativeDICOM"
_NAME_COMPONENTS = ("FamilyName", "GivenName", "MiddleName", "NamePrefix", "NameSuffix")
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # XML 1.0 cannot even escape these.


def dataset_xml(dataset: JsonDataSet) -> bytes:
    root = Element("NativeDicomModel", {"xmlns": _NAMESPACE, "xml:space": "preserve"})
    _add_attributes(root, dataset)
    text = _NOT_XML.sub("\ufffd", tostring(root, "unicode")).replace("\r", "&#13;")
    return b'<?xml version="1.0" encoding="UTF-8"?>' + text.encode()


def _add_attributes(parent: Element, dataset: JsonDataSet) -> None:
    for tag, attribute in dataset.items():
        node = SubElement(parent, "DicomAttribute", {"tag": tag, "vr": attribute["vr"]})
        if int(tag[:4], 16) % 2:
            creator = tag[4:6] >= "10" and dataset.get(f"{tag[:4]}00{tag[4:6]}", {}).get("Value")
            if creator and isinstance(creator[0], str):
                node.attrib |= {"tag": f"{tag[:4]}00{tag[6:]}", "privateCreator": creator[0]}
        elif keyword := keyword_for_tag(int(tag, 16)):
            node.set("keyword", keyword)
        if "BulkDataURI" in attribute:
            SubElement(node, "BulkData", uri=attribute["BulkDataURI"])
        if "InlineBinary" in attribute:
            SubElement(node, "InlineBinary").text = attribute["InlineBinary"]
        for number, value in enumerate(attribute.get("Value", ()), 1):
            _add_value(node, attribute["vr"], str(number), value)


def _add_value(node: Element, vr: str, number: str, value: Any) -> None:
    if vr == "SQ":
        _add_attributes(SubElement(node, "Item", number=number), value)
    elif vr == "PN":
        name = SubElement(node, "PersonName", number=number)
        for kind, text in (value or {}).items():
            group = SubElement(name, kind)
            for component, part in zip(_NAME_COMPONENTS, text.split("^", 4), strict=False):
                if part:
                    SubElement(group, component).text = part
    else:
        SubElement(node, "Value", number=number).text = "" if value is None else str(value)
