"""Sign-ins that people have ended. The console stores nothing, so each service refuses a copy of such a cookie."""

import time
from contextlib import suppress

import grpc
import sqlalchemy as sa

from asmon.common.v1 import sign_ins_pb2 as pb
from asmon.common.v1 import sign_ins_pb2_grpc
from asmon_kit.errors import Unidentified, out_of_order
from asmon_kit.security.identity import caller
from asmon_kit.settings import LONGEST_SIGN_IN_S
from asmon_kit.storage.database import Database, fetch
from asmon_kit.storage.shared_tables import SIGN_OUTS


class SignOuts(sign_ins_pb2_grpc.SignInServiceServicer):
    def __init__(self, database: Database) -> None:
        self._database = database

    def SignOut(self, request: pb.SignOutRequest, context: grpc.ServicerContext) -> pb.SignOutResponse:
        if not caller().sign_in_id:
            raise out_of_order("Only a sign-in at the console can be ended.")
        # It waits for no step, so it does without the write lock. A second click may have come first.
        with suppress(sa.exc.IntegrityError), self._database.engine.begin() as connection:
            now_s = int(time.time())
            connection.execute(SIGN_OUTS.delete().where(SIGN_OUTS.c.time_s < now_s - 2 * LONGEST_SIGN_IN_S))
            connection.execute(SIGN_OUTS.insert().values((caller().sign_in_id, now_s)))
        return pb.SignOutResponse()

    def require_signed_in(self, sign_in_id: str) -> None:
        with self._database.read() as session:
            if fetch(session, SIGN_OUTS.select().filter_by(sign_in_id=sign_in_id)).first():
                raise Unidentified("SIGNED_OUT", "You have signed out. Sign in again.")
