"""Write the configs and command lines that a lab would use, without running anything."""

import shlex
from pathlib import Path, PurePath

from flexsan_lab.errors import InputError
from flexsan_lab.files import make_folder, write_atomic
from flexsan_lab.host.spec import PYTHON, Program
from flexsan_lab.lab.addressing import FIRST_NODE, choose_subnets
from flexsan_lab.lab.backends import Backend
from flexsan_lab.lab.release_features import refuse_by_profile
from flexsan_lab.nodes.base import SimCard, Wiring
from flexsan_lab.profile import Profile


def backend_to_render(wanted: str, profile: Profile) -> Backend:
    """No host is asked, so `auto` goes by the profile alone."""
    if wanted == "auto":
        wanted = "native" if profile.oai.build_dir else "docker"
    refuse_by_profile(wanted, profile)
    return Backend(wanted, profile)


def _programs(backend: Backend, ues: int) -> list[Program]:
    network = backend.profile.network
    sim = SimCard.of(network)
    nodes, core = backend.nodes(sim), backend.core(sim)
    ground, radio = choose_subnets(network, {}).values()
    at = {name: str(ground[FIRST_NODE + n]) for n, name in enumerate((*core.sandboxes, "gnb", "cu", "du"))}
    launches = [launch for wave in core.waves(at) for _, launch in wave]
    paired = backend.profile.live.change == "handover"
    for role, number, partner in (("gnb", 1, 2), ("cu", 2, 1), ("du", 2, 1)):
        wiring = Wiring(number, at[role], core.amf(at), at["cu"], partner=partner if paired else None)
        launches.append(nodes.ran(role, role, wiring))
    radios = {0: str(radio[FIRST_NODE]), 2: str(radio[FIRST_NODE + 1])}
    for index in range(ues):
        launches.append(nodes.ue(f"ue{index + 1}", network.imsi(index), radios[0], radios if paired else None))
    return [launch.program for launch in launches]


def rendered_files(backend: Backend, ues: int) -> dict[str, str]:
    """The text of each file by its name, secrets included."""
    files: dict[str, str] = {}
    commands = []
    for program in _programs(backend, ues):
        renamed = {name: f"{program.name}{PurePath(name).suffix}" for name in program.files}
        files |= {renamed[name]: text for name, text in program.files.items()}
        words = [f"{key}={shlex.quote(value)}" for key, value in program.env.items()]
        words += [shlex.quote({**renamed, PYTHON: "python3"}.get(word, word)) for word in program.argv]
        words += map(shlex.quote, program.arguments)
        mounts = "".join(f", {new} as {program.files_dir}/{old}" for old, new in renamed.items())
        commands.append(f"# {program.name}" + (f": image {program.image}{mounts}" if program.image else ""))
        commands.append(" ".join(words))
    files["commands.txt"] = "\n".join(commands) + "\n"
    return files


def render_lab(backend: Backend, ues: int, out: Path) -> list[Path]:
    """Only their owner may read the files: some hold SIM keys."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not empty. Choose another --out.")
    files = rendered_files(backend, ues)
    make_folder(out)
    for name, text in files.items():
        write_atomic(out / name, text, 0o600)
    return [out / name for name in files]
