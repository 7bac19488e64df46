// DICOMweb's searches, and its JSON (PS3.18 annex F) as plain objects.
import { path, request } from "./api.js";

const FIELDS = {
  study: "0020000D",
  series: "0020000E",
  instance: "00080018",
  name: "00100010",
  patientId: "00100020",
  issuer: "00100021",
  born: "00100030",
  sex: "00100040",
  accession: "00080050",
  date: "00080020",
  description: "00081030",
  modalities: "00080061",
  seriesCount: "00201206",
  modality: "00080060",
  seriesNumber: "00200011",
  seriesDescription: "0008103E",
  seriesInstances: "00201209",
  rows: "00280010",
  frames: "00280008",
};
const WITHOUT_IMAGES = "AU DOC ECG EPS FID HD KO M3D PLAN PR REG RESP RTPLAN RTRECORD RTSTRUCT RWV SR".split(" ");

export function valueText(attribute) {
  const groups = (name) => [name.Alphabetic, name.Ideographic, name.Phonetic].join("=").replace(/=+$/, "");
  const one = (value) => (value && attribute.vr === "PN" ? groups(value) : (value ?? ""));
  return (attribute?.Value ?? []).map(one).join("\\");
}

/** Resolves to {items, more}. Every field of an item is text. */
export async function search(url, signal) {
  const reply = await request(url, { signal, accept: "application/dicom+json" });
  const plain = (found) => Object.entries(FIELDS).map(([name, tag]) => [name, valueText(found[tag])]);
  return {
    items: (reply.status === 204 ? [] : await reply.json()).map((found) => Object.fromEntries(plain(found))),
    more: (reply.headers.get("Warning") ?? "").includes("additional results"),
  };
}

/** "Family, Given Middle", with each other script's form of it in brackets. In plain ASCII, = is just a character. */
export function personName(name) {
  const groups = /[^ -~]/.test(name) ? name.split("=") : [name];
  const [first, ...others] = groups.map(nameGroup).filter(Boolean);
  return first ? [first, ...others.map((other) => `(${other})`)].join(" ") : "No name";
}

function nameGroup(group) {
  const [family, given, middle, prefix, ...suffixes] = group.split("^");
  return [family, [prefix, given, middle].filter(Boolean).join(" "), ...suffixes].filter(Boolean).join(", ");
}

export const dateText = (date) => date.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3");
export const mayHaveImages = (modalities) => modalities.split("\\").some((each) => !WITHOUT_IMAGES.includes(each));

/** Of a study, a series in it, or an instance in that, from after the API's root. */
export function resource(...uids) {
  return uids.map((uid, level) => ["studies", "series", "instances"][level] + path`/${uid}`).join("/");
}

export const uidsOf = (member) => [member.study_instance_uid, member.series_instance_uid, member.sop_instance_uid];
export const studyPage = (study, series) => path`#/studies/${study}` + (series ? path`?series=${series}` : "");

export function fileUrl(study, series, instance) {
  const asReceived = "requestType=WADO&contentType=application/dicom&transferSyntax=*";
  return `dicom-web/wado?${asReceived}` + path`&studyUID=${study}&seriesUID=${series}&objectUID=${instance}`;
}
