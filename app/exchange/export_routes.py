"""HTTP for this feature."""

from fastapi import APIRouter

router = APIRouter()
