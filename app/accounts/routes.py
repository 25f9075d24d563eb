"""HTTP for signing in, accounts and the audit log."""

from typing import Annotated

from fastapi import APIRouter, Form, Query, Request

from app.access.call import Admin, Anyone, source_of
from app.access.paths import PathId
from app.accounts import audit, service, sessions
from app.accounts.schemas import (
    AuditFilter,
    AuditRow,
    PasswordChange,
    Token,
    TokenIn,
    UserIn,
    UserOut,
    UserPatch,
)
from app.core.paging import Page, Paging

router = APIRouter(tags=["Accounts"])


@router.post("/auth/token")
def sign_in(
    request: Request,
    username: Annotated[str, Form(max_length=256)],
    password: Annotated[str, Form(max_length=256, json_schema_extra={"format": "password"})],
) -> Token:
    """The OAuth2 password form. Send the token as `Authorization: Bearer ...`."""
    state = request.app.state
    return sessions.sign_in(state.engine, username, password, source_of(request), state.settings.token_hours)


@router.delete("/auth/token", status_code=204)
def sign_out(call: Anyone) -> None:
    """Revokes the token that this request carries."""
    sessions.sign_out(call.engine, call.user, call.token)


@router.get("/auth/me")
def who_am_i(call: Anyone) -> UserOut:
    return call.read(service.get_user, call.user.username)


@router.post("/auth/password", status_code=204)
def change_own_password(call: Anyone, request: Request, change: PasswordChange) -> None:
    """Revokes the account's other tokens."""
    sessions.change_own_password(call.engine, call.user, call.token, change, source_of(request))


@router.post("/users", status_code=201)
def create_user(call: Admin, new: UserIn) -> UserOut:
    return call.write(service.create_user, new, lock=False)


@router.get("/users")
def list_users(call: Admin, paging: Annotated[Paging, Query()]) -> Page[UserOut]:
    return call.read(service.list_users, paging)


@router.get("/users/{username}")
def get_user(call: Admin, username: PathId) -> UserOut:
    return call.read(service.get_user, username)


@router.patch("/users/{username}")
def update_user(call: Admin, username: PathId, patch: UserPatch) -> UserOut:
    """A new password, or disabling the account, revokes its tokens."""
    return call.write(service.update_user, username, patch, lock=False)


@router.post("/users/{username}/tokens", status_code=201)
def issue_lab_token(call: Admin, username: PathId, wanted: TokenIn) -> Token:
    """A long-lived token for a lab account. It is shown once and not kept, so a retry makes another."""
    return call.read(service.issue_lab_token, username, wanted)


@router.delete("/users/{username}/tokens", status_code=204)
def revoke_tokens(call: Admin, username: PathId) -> None:
    """Signs the account out everywhere, as after a lost phone."""
    call.write(service.revoke_tokens, username, lock=False)


@router.get("/audit")
def read_audit_log(call: Admin, wanted: Annotated[AuditFilter, Query()]) -> Page[AuditRow]:
    """This outbreak's rows and those about accounts, newest first."""
    return call.read(audit.read_log, wanted)
