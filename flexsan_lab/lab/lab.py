"""A running lab: a core, cells and UEs on the profile's hosts. Methods may be called from several threads."""

import contextlib
import itertools
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from flexsan_lab import progress
from flexsan_lab.errors import FlexsanError, InputError, LabError
from flexsan_lab.files import write_atomic
from flexsan_lab.host.state import HOSTS_NOTE, Claim, lab_dir, require_root
from flexsan_lab.lab.addressing import plan_networks
from flexsan_lab.lab.attaching import attach
from flexsan_lab.lab.cells import start_nodes
from flexsan_lab.lab.clock import CellClock
from flexsan_lab.lab.control import ControlServer
from flexsan_lab.lab.links import LinkControl
from flexsan_lab.lab.moving import Orbits
from flexsan_lab.lab.needs import choose
from flexsan_lab.lab.pacing import Pacer
from flexsan_lab.lab.parallel import each
from flexsan_lab.lab.peers import Peers, core_gave_up
from flexsan_lab.lab.release import Identity
from flexsan_lab.lab.release_features import checked_release, refuse_by_profile
from flexsan_lab.lab.site import Site, secrets_of
from flexsan_lab.lab.stages import Reached, await_ready
from flexsan_lab.lab.topology import Box, Cell, Ue
from flexsan_lab.lab.watch import Watch
from flexsan_lab.labtime import LabTime, TimeScale, parse_time_scale, require_links_can_follow
from flexsan_lab.nodes.base import Launch, SimCard
from flexsan_lab.profile import Profile
from flexsan_lab.runs.folder import STAND_IN_NOTICE
from flexsan_lab.secrecy import secret_texts


class Lab:
    """A core, cells and UEs. Entering the `with` block starts the core, and leaving it removes everything.

    Args:
        profile: What `load_profile` returns.
        backend: `auto`, `native`, `docker` or `emulated`.
        name: Tells this lab from others on the machine.
        say: Receives each message for the user.
        log_dir: Receives the nodes' logs.
        live: For a demo. Every link is readied for changes, and cells remember only their recent speed.
        time_scale: Lab seconds per wall second. With `auto` it starts at 1, and you call `set_time_scale`.

    Raises:
        InputError: An argument is wrong, or the backend cannot run here.
        LabError: A node or host failed. The message quotes its log.
    """

    def __init__(
        self,
        profile: Profile,
        backend: str = "auto",
        name: str = "default",
        say: Callable[[str], None] = lambda _: None,
        log_dir: Path | None = None,
        live: bool = False,
        time_scale: TimeScale = 1.0,
    ) -> None:
        self.time_scale_setting = setting = parse_time_scale(time_scale)
        self.time = LabTime(1.0 if setting == "auto" else setting)
        self.profile, self.name, self.say, self.folder = profile, name, say, lab_dir(name)
        self._wanted, self._log_dir, self._live = backend, log_dir, live
        self.sim = SimCard.of(profile.network, secret_texts(profile.oai.env, profile.core.env))
        self.site = Site(profile, name)
        self.boxes: dict[str, Box] = {}
        self.programs: dict[str, Box] = {}
        self.cells: list[Cell] = []
        self.ues: list[Ue] = []
        self.box_hooks: list[Callable[[Box, bool], None]] = []  # True once a box is made, False before it goes
        self._pacers: dict[Cell, Pacer] = {}
        self._sims: list[int] = []  # the subscriber of each UE
        self._orbits: Orbits | None = None
        self.release: Identity | None = None  # of OAI
        self.radio_check: dict[str, Any] | None = None  # from OAI's first attach
        self._cell_numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> "Lab":
        require_root()
        refuse_by_profile(self._wanted, self.profile)
        with contextlib.ExitStack() as undo:
            undo.callback(self._release, Claim(self.folder, 0.2))
            self._open_hosts()
            self.watch = Watch(self.site, self.nodes, self.sim, self._log_dir, self._keep_time, self.time)
            undo.callback(self.watch.stop)
            undo.callback(self.watch.look)  # the logs' last lines
            if self.profile.cell.channel == "leo":
                self._orbits = Orbits(self)
            self._start_core()
            self.control = undo.enter_context(ControlServer(self))
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    @property
    def notice(self) -> str | None:
        """To be shown with every figure from this lab."""
        return None if self.nodes.kind == "oai" else STAND_IN_NOTICE

    @property
    def can_slow(self) -> bool:
        """False for a lab that was asked to keep real time, and for a radio that is not paced."""
        return self.time_scale_setting != 1 and (self.profile.oai.pacing or not self.nodes.simulated_radio)

    def _require_scale_possible(self, scale: float) -> None:
        if scale != 1 and not self.can_slow:
            raise InputError(
                f"this lab cannot run at a time scale of {scale:g}. That needs oai.pacing in the profile, and a lab "
                "that was started with a time scale other than 1."
            )
        require_links_can_follow(scale, self.links.longest_rtt_ms())

    def set_time_scale(self, scale: float) -> None:
        """Slow or quicken the radio, the links and the nodes together. No load or launch may be under way."""
        if scale == self.time.scale:
            return
        self._require_scale_possible(float(parse_time_scale(scale)))
        progress.stage(f"set the time scale to {scale:g}")
        self.time.set_scale(scale)
        for cell in list(self.cells):
            cell.clock.rescale(cell.onboard.host.call("monotonic"), scale)
            if pacer := self._pacers.get(cell):
                pacer.follow_time_scale()
        if port := self.nodes.time_scale_port:
            for host in self.site.hosts.values():
                boxes = [box.name for box in list(self.programs.values()) if box.host is host]
                host.call("tell", sandboxes=boxes, port=port, text=repr(scale))
        self.links.push()

    def _release(self, claim: Claim) -> None:
        problems = self.site.close()
        for problem in problems:
            self.say(f"clean-up is not confirmed: {problem}. `flexsan-lab down --all` makes sure.")
        claim.release(keep_folder=bool(problems) and (self.folder / HOSTS_NOTE).exists())

    def _open_hosts(self) -> None:
        profile, site = self.profile, self.site
        names = profile.placement.hosts()
        if remote := {name: profile.host(name).model_dump() for name in names if profile.host(name).ssh}:
            write_atomic(self.folder / HOSTS_NOTE, json.dumps(remote), 0o600)
        for name in names:
            site.connect(name)
        self.backend, self.backend_reason = choose(site, self._wanted, self.say)
        if self.backend.name != "emulated":
            self.release = checked_release(site, self.backend)
            if self.release.caveat:
                self.say(f"{self.release.caveat} The first attach will check the radio's delay.")
        secrets = secrets_of(profile)
        if self.backend.core_kind == "oai":
            from flexsan_lab.nodes.cores import database_password

            secrets += (database_password(self.sim),)
        self.sim = replace(self.sim, other_secrets=tuple(sorted(secrets, key=len, reverse=True)))
        shapers = each(lambda host: host.call("claim"), site.hosts.values())
        self.shapers = dict(zip(site.hosts, shapers, strict=True))
        self.nodes = self.backend.nodes(self.sim, self.time, self.release.release if self.release else None)
        self.core = self.backend.core(self.sim, self.time)
        self.links = LinkControl(profile, self.nodes.tunnel, self._live, self.time)
        self._require_scale_possible(self.time.scale)
        fabric = self.backend.fabric
        site.refresh()  # a killed predecessor's networks have just been removed
        self.networks = plan_networks(site, fabric)
        described = {name: network.for_agent(self.name) for name, network in self.networks.items()}
        maker = next(host for host in names if fabric != "overlay" or site.engine(host)["swarm"]["manager"])
        for name in sorted(names, key=lambda host: host != maker):
            site.hosts[name].call("open_fabric", kind=fabric, networks=described, create=name == maker)

    def _start_core(self) -> None:
        progress.stage(f"start the core ({self.core.kind})")
        ground = self.profile.placement.ground
        boxes = each(lambda name: self.add_box(name, ground, "ground"), self.core.sandboxes)
        addresses = {box.name: box.addresses["ground"] for box in boxes}
        self.amf = self.core.amf(addresses)
        self.data_box = self.boxes.get(self.core.data_sandbox) or Box(self.core.data_sandbox, self.site.hosts[ground])
        try:
            for wave in self.core.waves(addresses):
                each(lambda item: self.launch(self.boxes[item[0]], item[1], self.profile.timeouts.start_s), wave)
        except LabError as error:
            error.lasting = error.lasting or core_gave_up(self)
            raise

    def add_box(self, name: str, host: str, *networks: str) -> Box:
        if name in self.boxes:
            raise InputError(f"the lab already has a node named '{name}'; choose another name")
        box = Box(name, self.site.hosts[host], {network: self.networks[network].take() for network in networks})
        self.boxes[name] = box
        with self._or_else(lambda: self.remove_box(box)):
            box.namespace_id = box.host.call("add_sandbox", name=name, addresses=box.addresses)
            for hook in self.box_hooks:
                hook(box, True)
        return box

    def remove_box(self, box: Box) -> None:
        for program in [name for name, home in list(self.programs.items()) if home is box]:
            self.stop(program)
        for hook in self.box_hooks:
            hook(box, False)
        box.host.call("remove_sandbox", name=box.name)
        if self.boxes.pop(box.name, None):
            for network, address in box.addresses.items():
                self.networks[network].give_back(address)

    @contextlib.contextmanager
    def _or_else(self, undo: Callable[[], Any]) -> Iterator[None]:
        try:
            yield
        except FlexsanError:
            with contextlib.suppress(FlexsanError):
                undo()
            raise

    def launch(
        self,
        box: Box,
        launch: Launch,
        stage_s: float,
        on_stage: Callable[[str], None] = lambda _: None,
        depends_on: Sequence[str] = (),
    ) -> Reached:
        """Start a program and wait until it is ready. A failure of the core or of `depends_on` ends the wait."""
        program = launch.program
        if launch.prepare:
            box.ip(*launch.prepare)
        with Peers(self, program.name, depends_on) as peers:
            box.call("start", program=program)
            self.programs[program.name] = box
            reached = await_ready(box.host, launch, self.nodes, self.sim, stage_s, on_stage, self.time, peers.check)
        if program.watched:
            self.watch.ready.add(program.name)
        else:
            self.stop(program.name)
        return reached

    def stop(self, program: str) -> None:
        self.watch.ready.discard(program)
        self.watch.record(program, self.programs.pop(program).host.call("stop", name=program))
        self.watch.forget(program)

    def add_cell(self, split: int, suffix: str = "") -> Cell:
        """Start a gNB on the satellite (split 0), or a DU there and a CU on the ground (split 2)."""
        if split not in (0, 2):
            raise InputError(f"split is {split!r}; use 0 (gNB on board) or 2 (DU on board)")
        cell = self._start_cell(split, suffix, next(self._cell_numbers), None)
        self._take_on([cell])
        return cell

    def add_pair(self, suffix: str = "") -> dict[int, Cell]:
        """Start a cell of each split, by split. Their UEs can be moved with `lab.handing_over.hand_over_ue`."""
        if self.profile.live.change != "handover":
            raise InputError("a pair of cells is for handovers; set live.change to handover in the profile")
        gnb_number, du_number = next(self._cell_numbers), next(self._cell_numbers)
        gnb = self._start_cell(0, suffix, gnb_number, du_number)
        with self._or_else(lambda: self.remove_cell(gnb)):
            du = self._start_cell(2, suffix, du_number, gnb_number)
        gnb.partner, du.partner, du.joining = du, gnb, gnb.joining
        self._take_on([gnb, du])
        return {0: gnb, 2: du}

    def _start_cell(self, split: int, suffix: str, number: int, partner: int | None) -> Cell:
        progress.stage(f"add a cell of split {split}")
        name = ("du" if split else "gnb") + suffix
        if name in self.boxes:
            name += f"-{number}"
        onboard = self.add_box(name, self.profile.placement.satellite, "ground", "radio")
        cell = Cell(split, onboard, None, CellClock(self._live, self.time))
        with self._or_else(lambda: self.remove_cell(cell)):
            start_nodes(self, cell, number, partner)
        return cell

    def _take_on(self, cells: Sequence[Cell]) -> None:
        """Each UE of a pair sends samples to both cells, so one pacer holds the two."""
        if self.nodes.simulated_radio and self.profile.oai.pacing:
            bits_per_s = len(cells) * self.profile.cell.carrier().stream_bits_per_s
            pacer = Pacer(cells[0].clock, bits_per_s, self.networks["radio"].mtu, self.time)
            self._pacers.update(dict.fromkeys(cells, pacer))
        self.cells.extend(cells)

    def ues_of(self, cell: Cell) -> list[Ue]:
        return [ue for ue in list(self.ues) if ue.cell is cell]

    def remove_cell(self, cell: Cell) -> None:
        """With its UEs, and with the other cell of its pair."""
        cells = cell.with_partner
        self.watch.ready.difference_update(box.name for member in cells for box in member.boxes)
        each(self.remove_ue, [ue for member in cells for ue in self.ues_of(member)])
        for member in cells:
            self._pacers.pop(member, None)
            self.links.remove(member)
            for box in member.boxes:
                self.remove_box(box)
            if member in self.cells:
                self.cells.remove(member)

    def _keep_time(self) -> None:
        for cell, pacer in list(self._pacers.items()):
            pacer.adjust(steady=not cell.joining.locked())
        if self._orbits:
            self._orbits.follow()

    def _take_sim(self, same_as: Ue | None) -> int:
        with self._lock:
            subscriber = same_as.subscriber if same_as else next(n for n in itertools.count() if n not in self._sims)
            if subscriber >= self.nodes.subscribers:
                raise InputError(f"a lab of {self.nodes.kind} nodes holds at most {self.nodes.subscribers} UEs")
            self._sims.append(subscriber)
        return subscriber

    def add_ue(self, name: str, cell: Cell, index: int = 0, replaces: Ue | None = None) -> Ue:
        """Attach a UE, and return once a ping has come back through its tunnel. `index` picks among the UEs' hosts.

        With `replaces` it registers with that UE's SIM. That UE is stopped just before, and you must remove it.
        """
        progress.stage(f"attach {name} to {cell.onboard.name}")
        if self._orbits:
            self._orbits.rise(cell)
        subscriber = self._take_sim(replaces)
        with self._or_else(lambda: self._sims.remove(subscriber)):
            ue = Ue(self.add_box(name, self.profile.placement.ue_host(index), "radio"), cell, subscriber)
        one_at_a_time = cell.joining if self.nodes.simulated_radio or cell.partner else contextlib.nullcontext()
        with self._or_else(lambda: self.remove_ue(ue)), one_at_a_time:
            if pacer := self._pacers.get(cell):
                pacer.add(ue.box)
            attach(self, ue, replaces)
        if self.nodes.simulated_radio:  # the others have idled for seconds, and lost their MCS
            for other in self.ues:
                other.adapted = False
        self.ues.append(ue)
        return ue

    def add_ues(self, cell: Cell, total: int) -> None:
        """Grow the cell to `total` UEs, under the first free names of ue1, ue2 and so on."""
        if total > self.nodes.ues_per_cell:
            raise InputError(
                f"--ues {total}: one cell of {self.nodes.kind} nodes serves {self.nodes.ues_per_cell} at most"
            )
        at_once = 1 if self.nodes.simulated_radio else 6
        free = (index for index in itertools.count() if f"ue{index + 1}" not in self.boxes)
        indexes = list(itertools.islice(free, max(0, total - len(self.ues_of(cell)))))
        each(lambda index: self.add_ue(f"ue{index + 1}", cell, index), indexes, at_once)

    def prove(self, ue: Ue, within_s: float) -> None:
        """Raise unless a ping comes back through the UE's tunnel."""
        wall_s = max(1, round(self.time.to_wall(within_s)))
        argv = ["ping", "-n", "-c", "1", "-i", f"{self.time.to_wall(0.3):.3f}", "-w", str(wall_s)]
        code, out, err = ue.box.run([*argv, "-I", self.nodes.tunnel, self.core.data_address], wall_s + 5)
        if code:
            said = (err.strip() or out.strip() or "nothing").splitlines()[-1]
            raise LabError(
                f"{ue.box.name} has an address, but no ping came back through its tunnel in {within_s:g} s. "
                f"Last stage reached: tunnel. Log: {said}. "
                "Likely cause: a node on its path froze, or GTP-U is lost on the way."
            )

    def remove_ue(self, ue: Ue) -> None:
        self.links.remove(ue)
        if pacer := self._pacers.get(ue.cell):
            pacer.remove(ue.box)
        present = self.boxes.get(ue.box.name) is ue.box
        self.remove_box(ue.box)
        if present:
            self._sims.remove(ue.subscriber)
        if ue in self.ues:
            self.ues.remove(ue)
