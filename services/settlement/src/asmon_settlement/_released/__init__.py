"""x"""

MOVED: dict[str, str] = {}
ELSEWHERE: dict[str, str] = {}
