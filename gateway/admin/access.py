"""Keeps a group of routes to the operator."""

from fastapi import APIRouter, Depends

from gateway.service import Gateway
from protocol.live.http import Key


def operator_router(gateway: Gateway, prefix: str, tag: str) -> APIRouter:
    async def operator(key: Key) -> None:
        gateway.keys.check_operator(key)

    return APIRouter(prefix=prefix, tags=[tag], dependencies=[Depends(operator)])
