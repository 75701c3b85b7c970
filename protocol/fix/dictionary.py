"""What FIX 4.4 allows in the messages that the exchange reads.

A layout lists tags. `*` marks one that is required, and brackets hold the members of the repeating
group that the tag before them counts. `3-6` is every tag from 3 to 6.
"""

import re
from collections.abc import Iterator
from string import ascii_lowercase, ascii_uppercase, digits
from typing import Final

HEADER = (
    "34* 49* 52* 56* 43 50 57 90 91 97 115 116 122 128 129 142-145 212 213 347 369 627[628-630] "
    "8 9 35"
)
TRAILER = "93 89 10"
_TEXT = "58 354 355"
_ACCOUNT = "1 660"
_PARTIES = "453[448 447 452 802[523 803]]"
_ABOUT_SYMBOL = (
    "22 48 65 106 107 167 200-202 206 207 223-228 231 239 240 255 348-351 460 461 470-472 541 543 "
    "667 691 762 873-876 947 454[455 456] 864[865-868]"
)
_INSTRUMENT = f"55* {_ABOUT_SYMBOL}"
_UNDERLYING = (
    "311 241-247 256 305-310 312 313 315-318 362-365 435 436 462 463 542 592-595 763 810 877-879 "
    "882-886 941 457[458 459] 887[888 889]"
)
_LEGS = "555[600-603 248-254 257 556 596-599 607-624 739 740 764 942 955 956 604[605 606]]"
_EXTENSION = "668 869 870[871 872]"
_FINANCING = "788 898 913-919"
_OF_AN_ORDER = (
    f"11* 54* 526 583 {_ACCOUNT} {_PARTIES} {_INSTRUMENT} {_FINANCING} 711[{_UNDERLYING}]"
)
_QUANTITY = "38 152 468 469 516"
_TERMS = (
    f"{_OF_AN_ORDER} {_QUANTITY} {_TEXT} 40* 60* 12 13 15 18 21 44 59 63 64 70 75 77 99 100 110 "
    "111 114 120 121 126 168 192 193 203 210 211 218 220-222 229 235 236 376 377 388 389 423 427 "
    "432 479-481 494 497 513 528 529 544 581 582 589-591 635 640 662 663 696-699 701 761 775 "
    "835-838 840-844 846-849 854 386[336 625] 78[79 80 467 661 736 539[524 525 538 804[545 805]]]"
)
BODIES = {
    "0": "112",
    "1": "112*",
    "2": "7* 16*",
    "3": f"45* 371-373 {_TEXT}",
    "4": "36* 123",
    "5": _TEXT,
    "A": "98* 108* 95 96 141 383 464 553 554 789 384[372 385]",
    "D": f"{_TERMS} 23 81 117 140 232[233 234]",
    "F": f"41* 60* 37 66 376 581 586 {_OF_AN_ORDER} {_QUANTITY} {_TEXT}",
    "G": f"41* 37 66 586 {_TERMS}",
    "H": f"37 790 {_OF_AN_ORDER}",
    "q": f"11* 60* 530* 54 55 336 526 625 {_ABOUT_SYMBOL} {_UNDERLYING} {_TEXT}",
    "V": "262* 263* 264* 265 266 286 546 547 812 815 267*[269*] 386[336 625] "
    f"146*[{_INSTRUMENT} 711[{_UNDERLYING}] {_LEGS}]",
    "x": f"320* 559* 15 55 263 336 625 {_ABOUT_SYMBOL} {_EXTENSION} {_FINANCING} {_LEGS} {_TEXT} "
    f"711[{_UNDERLYING}]",
    "e": f"263* 324* 15 336 625 {_INSTRUMENT} {_EXTENSION} 711[{_UNDERLYING}] {_LEGS}",
    "j": f"372* 380* 45 379 {_TEXT}",
}
_NO_FIELD = (
    "20 24 46 47 51 76 86 92 101 105 109 125 166 173-187 204 205 219 261 314 319 370 439 440 449 "
    "450 465 653 685 809 831"
)
_DATA = "91 96 213 349 351 353 355 357 359 361 363 365 446 619 622"
_FORMATS = {
    "int": "98 108 201 203 226 244 251 264 265 315 371 373 380 423 427 452 460 462 538 559 581 582 "
    "585 607 660 661 663 668 698 775 788 803 805 812 815 835-838 840-844 846 847 854 865 871 875 "
    "919",
    "count": "7 9 16 34 36 45 78 90 93 95 146 212 232 267 348 350 354 362 364 369 383 384 386 453 "
    "454 457 539 555 604 618 621 627 630 711 789 802 804 864 870 887",
    "decimal": "12 38 44 80 99 110 111 140 152 192 202 210 211 218 223 227 228 231 236 245 246 252 "
    "253 316 389 435 436 469 516 612 614 615 623 640 662 697 810 849 867 869 879 882-886 898",
    "char": "13 21 40 54 59 63 77 81 206 263 269 317 385 388 447 468 480 481 497 525 528 530 544 "
    "589-591 613 624",
    "flag": "43 97 114 121 123 141 266 377 464 547",
    "date": "64 75 193 224 225 229 240-242 247-249 254 432 541 542 611 696 701 739 866 873 874 "
    "915-917 956",
    "month": "200 313 610 667 955",
    "time": "52 60 122 126 168 586 629",
    "list": "18 286 529 546",
}
_CHOICES = {
    "13": "1-6",
    "18": "0-9 A-S U-Z a-e",
    "21": "1-3",
    "22": "1-9 A-J",
    "40": "1-4 6-9 D E G I-M P",
    "54": "1-9 A-G",
    "59": "0-7",
    "63": "0-9",
    "77": "C F O R",
    "81 98 388": "0-6",
    "167": "ABS AMENDED AN BA BN BOX BRADY BRIDGE BUYSELL CB CD CL CMBS CMO COFO COFP CORP CP CPP "
    "CS DEFLTED DINP DN DUAL EUCD EUCORP EUCP EUSOV EUSUPRA FAC FADN FOR FORWARD FUT GO IET LOFC "
    "LQN MATURED MBS MF MIO MLEG MPO MPP MPT MT MTN NONE ONITE OPT PEF PFAND PN PS PZFJ RAN "
    "REPLACD REPO RETIRED REV RVLV RVLVTRM SECLOAN SECPLEDGE SPCLA SPCLO SPCLT STN STRUCT SUPRA "
    "SWING TAN TAXA TBA TBILL TBOND TCAL TD TECP TERM TINT TIPS TNOTE TPRN TRAN UST USTB VRDN WAR "
    "WITHDRN XCN XLINKD YANK YCD",
    "201 203 265 591 835 841 854": "0 1",
    "263 427 468 589 590 775 837 843": "0-2",
    "269": "0-9 A-C",
    "286": "0-5",
    "373": "0-17 99",
    "380": "0-7",
    "385": "R S",
    "423": "1-11",
    "447": "1-9 A-I",
    "452": "1-22 24-38",
    "460": "1-13",
    "480": "M N O Y",
    "481": "1-3 N Y",
    "497": "N Y",
    "528": "A G I P R W",
    "529": "1-9 A",
    "530": "1-7",
    "544 546": "1-3",
    "559": "0-4",
    "581": "1-4 6-8",
    "582 788 840 846": "1-4",
    "635": "1-5 9 B C E F H I L M",
    "660": "1-5 99",
    "668 838 844": "1 2",
    "803": "1-26",
    "815 836 842 919": "0-3",
    "865": "1-4 99",
    "871": "1-22 99",
    "875": "1 2 99",
}


def spelt_out(words: str) -> list[str]:
    found: list[str] = []
    for word in words.split():
        first, dash, last = word.partition("-")
        if not dash:
            found.append(word)
        elif first.isdigit():
            found += map(str, range(int(first), int(last) + 1))
        else:
            found += map(chr, range(ord(first), ord(last) + 1))
    return found


TYPES = {*digits, *ascii_uppercase, *ascii_lowercase} - {"I", "O", "U"}
TYPES |= {f"A{letter}" for letter in ascii_uppercase} | {f"B{letter}" for letter in "ABCDEFGH"}
TAGS: Final = set(spelt_out("1-956")) - set(spelt_out(_NO_FIELD))
# These may hold any bytes, so the field before each gives its length.
DATA: Final = {tag: str(int(tag) - 1) for tag in _DATA.split()} | {"89": "93"}
FORMATS = {tag: name for name, tags in _FORMATS.items() for tag in spelt_out(tags)}
CHOICES = {tag: set(spelt_out(words)) for tags, words in _CHOICES.items() for tag in tags.split()}


def _words(layout: str) -> Iterator[str]:
    return iter(spelt_out(re.sub(r"[\[\]]", r" \g<0> ", layout)))


BODY: Final = 1
_PLACES = {word.rstrip("*"): 0 for word in _words(HEADER)} | dict.fromkeys(TRAILER.split(), 2)


class Field:
    def __init__(self, tag: str) -> None:
        self.place = _PLACES.get(tag, BODY)
        self.format = FORMATS.get(tag, "")
        self.choices = CHOICES.get(tag)
        self.group: Layout | None = None  # The one that it counts.


class Layout:
    """A message, or one entry of a group."""

    def __init__(self, words: Iterator[str]) -> None:
        self.tags: dict[str, Field] = {}
        self.required: list[str] = []
        tag = ""
        for word in words:
            if word == "]":
                break
            if word == "[":
                self.tags[tag].group = Layout(words)
            else:
                tag = word.rstrip("*")
                self.tags[tag] = Field(tag)
                self.required += [tag] * word.endswith("*")
        self.first = next(iter(self.tags))


ENVELOPE: Final = Layout(_words(f"{HEADER} {TRAILER}"))
LAYOUTS: Final = {
    type: Layout(_words(f"{HEADER} {body} {TRAILER}")) for type, body in BODIES.items()
}
