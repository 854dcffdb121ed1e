"""A pause that has ended, so that the list of pauses shows one."""

from sandbox.demo.stage import Stage, scene
from shared.core.pause import PauseReason, pause
from shared.setup.resuming import resume


@scene(20, order=0)
def pause_and_resume(_stage: Stage) -> None:
    pause(PauseReason.BY_HAND, "Sample note: the billing system is being updated")
    resume()
