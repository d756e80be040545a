"""Wrapping a saved curve as an MLflow model: a signature, exact requirements, and no pickle."""

import base64
import hashlib
import io
import re
import tempfile
import warnings
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import solarcurve
from solarcurve.data.units import DRIVERS, MAX_MEMBERS, quantity_of
from solarcurve.models.scoring.metrics import quantile_name
from solarcurve.models.storage import Stored

# pip looks for a wheel's path in the working folder, but for these in the folder of the file that names them.
# With "=", MLflow passes the line on, and does not read the file itself.
_OWN_REQUIREMENTS = "wheels/requirements.txt"
_INCLUDE = f"--requirement={_OWN_REQUIREMENTS}"
_PARAMS = (
    ("label", "string", ""),
    ("step", "string", ""),
    ("strict", "boolean", False),
    ("snow", "boolean", True),
    ("lead", "string", ""),
    ("details", "boolean", False),
)


def save_pyfunc(model_folder: Path, stored: Stored, destination: Path) -> None:
    libraries = {name: version for it in stored.estimators for name, version in it["requirements"].items()}
    _save_model(destination, libraries, data_path=str(model_folder), signature=_signature(stored))
    version, wheel = own_wheel()
    requirements = destination / _OWN_REQUIREMENTS
    requirements.parent.mkdir()
    requirements.write_text(f"--find-links .\nsolarcurve=={version}\n", encoding="utf-8")
    requirements.with_name(f"solarcurve-{version}-py3-none-any.whl").write_bytes(wheel)


def rehearse() -> None:
    """Do early what only the first model costs: the wheel, MLflow's imports, and its survey of the packages."""
    own_wheel()
    with tempfile.TemporaryDirectory() as scratch:
        _save_model(Path(scratch, "model"), {})


def _save_model(destination: Path, libraries: dict[str, str], **contents: Any) -> None:
    """`libraries` are the versions that a user's estimators were trained with."""
    import mlflow.pyfunc

    versions = dependency_versions() | libraries
    requirements = [_INCLUDE, *(f"{name}=={version}" for name, version in versions.items())]
    with warnings.catch_warnings(action="ignore"):  # it asks for an input example, only to check the signature
        mlflow.pyfunc.save_model(
            str(destination), loader_module="solarcurve", pip_requirements=requirements, **contents
        )


def _signature(stored: Stored) -> Any:
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema
    from mlflow.types.schema import AnyType

    inputs, levels = stored.state["inputs"], stored.state.get("levels", ())
    # MLflow drops any column that is not named here, and a forecast may have more members than training had.
    trained = stored.state["record"].get("members", ())
    varied = dict.fromkeys(map(quantity_of, trained))
    members = dict.fromkeys([*trained, *(f"{name}@{number}" for name in varied for number in range(MAX_MEMBERS + 1))])
    # The curve checks the types itself. MLflow's `datetime` refuses zone-aware stamps, its `string` refuses
    # datetimes, and its `double` refuses a column of whole numbers.
    drivers = [name for name in (*inputs, *members) if quantity_of(name) in DRIVERS]
    columns = [ColSpec(AnyType(), name, required=drivers == [name]) for name in (*inputs, *members)]
    if stored.kind != "regression":
        columns.append(ColSpec(AnyType(), "measured_kw", required=False))
    return ModelSignature(
        inputs=Schema([ColSpec(AnyType(), "time", required=stored.kind != "regression"), *columns]),
        outputs=Schema([ColSpec("double", name) for name in ("power_kw", *map(quantile_name, levels))]),
        params=ParamSchema([ParamSpec(*param) for param in _PARAMS]),
    )


@cache
def dependency_versions() -> dict[str, str]:
    """The installed version of each package that solarcurve needs without its extras."""
    required = (line for line in metadata.requires("solarcurve") or () if ";" not in line)
    names = (re.split(r"[^\w.-]", line)[0] for line in required)
    return {name: metadata.version(name).partition("+")[0] for name in names}


@cache
def own_wheel() -> tuple[str, bytes]:
    """The running solarcurve as a wheel (PEP 427), and its version.

    A model carries it because no index has this package, and the checkout or URL that it came from may be out of a
    server's reach. The demo's data is left out. The version ends in a digest of the code, so that pip takes no other
    package of the same name for it.
    """
    package = Path(solarcurve.__file__).parent
    files = {
        path.relative_to(package.parent).as_posix(): path.read_bytes()
        for path in sorted(package.rglob("*"))
        if path.is_file() and path.suffix != ".pyc" and (path.suffix == ".py" or package / "demo" not in path.parents)
    }
    digest = hashlib.sha256(b"".join(files.values())).hexdigest()[:12]
    version = f"{solarcurve.__version__.partition('+')[0]}+code{digest}"
    info = f"solarcurve-{version}.dist-info"
    described = metadata.distribution("solarcurve").read_text("METADATA") or ""
    files[f"{info}/METADATA"] = re.sub(r"(?m)^Version: .*", f"Version: {version}", described, count=1).encode()
    files[f"{info}/WHEEL"] = b"Wheel-Version: 1.0\nGenerator: solarcurve\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    record = [f"{name},sha256={_checksum(content)},{len(content)}\n" for name, content in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)
    return version, archive.getvalue()


def _checksum(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
