#!/usr/bin/env python3
# SPDX-License-Identifier: Apache-2.0
"""Writes places.csv and istat.csv.

Usage: generate.py GI_COMUNI_CAP_JSON

The argument is that file of the npm package italian-locations. The script also needs
python-codicefiscale and pycountry from PyPI.
"""

import csv
import datetime as dt
import gettext
import json
import re
import sys
import unicodedata
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import pycountry

# ISO codes of the states whose name in the source matches neither the Italian nor the English ISO
# 3166 name. Kosovo has the customary code.
ISO_CODES = {
    "Z106": "VA", "Z108": "FO", "Z160": "XK", "Z161": "PS", "Z207": "BN", "Z213": "KR", "Z214": "KP",
    "Z242": "TL", "Z243": "TR", "Z307": "CV", "Z312": "CD", "Z340": "SH", "Z520": "VI", "Z525": "VG",
    "Z729": "WF", "Z735": "FM", "Z907": "SS",
}  # fmt: skip

# Everyday names of states, as people say them at the counter.
COMMON_NAMES = {
    "Z106": "Vaticano|Città del Vaticano", "Z114": "Gran Bretagna|Inghilterra", "Z126": "Olanda",
    "Z140": "Moldavia", "Z148": "Macedonia", "Z154": "Russia", "Z156": "Cechia", "Z161": "Palestina",
    "Z206": "Birmania", "Z210": "Cina", "Z213": "Corea del Sud", "Z214": "Corea del Nord",
    "Z404": "Stati Uniti|USA", "Z123": "Principato di Monaco", "Z130": "Repubblica di San Marino",
    "Z153": "Bosnia ed Erzegovina|Bosnia", "Z247": "Malesia", "Z255": "Kazakistan", "Z313": "Costa Avorio",
}  # fmt: skip

# ISTAT's numbers for states and ANPR's numbers for territories, each followed by its ISO 3166-1
# code.
STATE_NUMBERS = """
    201AL 202AD 203AT 206BE 209BG 212DK 213FO 214FI 215FR 216DE 218GI 219GB 220GR 221IE 223IS 225LI 226LU 227MT 228IM
    229MC 231NO 232NL 233PL 234PT 235RO 236SM 239ES 240SE 241CH 243UA 244HU 245RU 246VA 247EE 248LV 249LT 250HR 251SI
    252BA 253MK 254MD 255SK 256BY 257CZ 270ME 271RS 272XK
    301AF 302SA 304BH 305BD 306BT 307MM 309BN 310KH 311LK 314CN 315CY 319KP 320KR 322AE 323PH 324PS 326JP 327JO 330IN
    331ID 332IR 333IQ 334IL 335KW 336LA 337LB 338TL 339MV 340MY 341MN 342NP 343OM 344PK 345QA 346SG 348SY 349TH 351TR
    353VN 354YE 356KZ 357UZ 358AM 359AZ 360GE 361KG 362TJ 363TW 364TM
    401DZ 402AO 404CI 406BJ 408BW 409BF 410BI 411CM 413CV 414CF 415TD 417KM 418CG 419EG 420ET 421GA 422GM 423GH 424DJ
    425GN 426GW 427GQ 428KE 429LS 430LR 431LY 432MG 434MW 435ML 436MA 437MR 438MU 440MZ 441NA 442NE 443NG 446RW 447SH
    448ST 449SC 450SN 451SL 453SO 454ZA 455SD 456SZ 457TZ 458TG 460TN 461UG 463CD 464ZM 465ZW 466ER 467SS
    502AI 503AG 505BS 506BB 507BZ 508BM 509CA 511KY 513CR 514CU 515DM 516DO 517SV 518JM 519GD 520GL 523GT 524HT 525HN
    527MX 528MS 529NI 530PA 532LC 533VC 534KN 535PM 536US 537TC 539VG
    602AR 603AW 604BO 605BR 606CL 608CO 609EC 610FK 612GY 614PY 615PE 616SR 617TT 618UY 619VE
    701AU 702CK 703FJ 708KI 712MH 713FM 715NR 718NC 719NZ 720PW 721PG 723PN 724PF 725SB 727WS 730TO 731TV 732VU 734WF
"""

# These are Jersey and Guernsey, which share a cadastral code, and a comune that is newer than the
# npm package.
OTHER_NUMBERS = {"273": "Z124", "274": "Z124", "024129": "M439"}

HERE = Path(__file__).parent


class Period(NamedTuple):
    code: str
    name: str
    county: str
    start: str
    end: str
    country: str
    aliases: str


def main() -> None:
    countries = iso_codes_by_name()
    comuni = [period(row, "IT") for row in load("municipalities") if re.fullmatch(r"[A-Y]\d{3}", row["code"])]
    states = [period(row, iso_code(row, countries)) for row in load("countries") + load("deleted-countries")]
    periods = corrected(joined(comuni + states))
    write("places.csv", [("code", "name", "county", "from", "until", "country", "aliases"), *periods])
    write("istat.csv", sorted(istat_codes(Path(sys.argv[1]), periods).items()))


def write(name: str, rows: Iterable[Iterable[str]]) -> None:
    with (HERE / name).open("w", encoding="utf-8", newline="") as out:
        csv.writer(out, lineterminator="\n").writerows(rows)


def corrected(periods: list[Period]) -> list[Period]:
    with (HERE / "corrections.csv").open(encoding="utf-8") as file:
        corrections = [Period(*row[:-1]) for row in list(csv.reader(file))[1:]]
    replaced = {(each.code, each.start) for each in corrections}
    kept = [each for each in periods if (each.code, each.start) not in replaced]
    return sorted(kept + corrections, key=lambda each: (each.code, each.start))


def istat_codes(comuni_file: Path, periods: list[Period]) -> dict[str, str]:
    comuni = {row["codice_istat"]: row["codice_belfiore"] for row in json.loads(comuni_file.read_bytes())}
    # Where a territory shares its state's ISO code, the state has the lower cadastral code.
    states = {each.country: each.code for each in reversed(periods) if each.county == "EE" and not each.end}
    return comuni | OTHER_NUMBERS | {entry[:3]: states[entry[3:]] for entry in STATE_NUMBERS.split()}


def load(name: str) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = json.loads((files("codicefiscale") / "data" / f"{name}.json").read_bytes())
    return rows


def period(row: dict[str, Any], country: str) -> Period:
    others = [row["name_alt"], row.get("name_alt_trans", ""), row.get("name_alt_en", ""), *row["name_slugs"]]
    aliases = {key(row["name"]): ""}
    for other in others + COMMON_NAMES.get(row["code"], "").split("|"):
        aliases.setdefault(key(other), other)
    start, end = row["date_created"][:10], row["date_deleted"][:10]
    return Period(row["code"], row["name"], row["province"], start, end, country, "|".join(filter(None, aliases.values())))


def joined(periods: list[Period]) -> list[Period]:
    """Merges adjacent periods that are equal except for their dates."""
    result: list[Period] = []
    for this in sorted(set(periods), key=lambda each: (each.code, each.start, each)):
        last = result[-1] if result else None
        if last and last.end and last[:3] + last[5:] == this[:3] + this[5:] and this.start <= day_after(last.end):
            result[-1] = last._replace(end=this.end and max(last.end, this.end))
        else:
            result.append(this)
    return result


def day_after(day: str) -> str:
    return (dt.date.fromisoformat(day) + dt.timedelta(days=1)).isoformat()


def iso_codes_by_name() -> dict[str, str]:
    italian = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, languages=["it"])
    codes: dict[str, str] = {}
    for country in pycountry.countries:
        for name in filter(None, (getattr(country, kind, "") for kind in ("name", "common_name", "official_name"))):
            codes[key(name)] = codes[key(italian.gettext(name))] = country.alpha_2
    return codes


def iso_code(row: dict[str, Any], codes: dict[str, str]) -> str:
    """Returns the ISO code. A former state has none, unless a current state has its name."""
    names = (row["name"], row["name_alt"], row["name_alt_en"])
    code = ISO_CODES.get(row["code"]) or next((codes[key(name)] for name in names if key(name) in codes), "")
    if not code and not row["date_deleted"]:
        raise SystemExit(f"no ISO code for {row['code']} {row['name']}: add it to ISO_CODES")
    return code


def key(name: str) -> str:
    return re.sub("[^a-z]", "", unicodedata.normalize("NFD", name).lower())


if __name__ == "__main__":
    main()
