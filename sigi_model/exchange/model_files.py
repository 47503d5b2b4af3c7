"""Tells what kind of file holds a network, by its name and first bytes. Nothing is unpickled."""

from pathlib import Path

from sigi_common.errors import InputError

_TORCH = (
    "a PyTorch file or a pickle, which can run code when it is loaded",
    "build the model in Python, load its weights, and export it with "
    "torch.onnx.export(model.eval(), (torch.zeros(1, STATES),), 'policy.onnx')",
)
_ARCHIVE = (
    "an archive, as stable-baselines3 saves one, which can run code when it is loaded",
    "load it with stable-baselines3, wrap model.policy in a torch module whose forward returns "
    "policy(x, deterministic=True), and export that with "
    "torch.onnx.export(wrapper, (torch.zeros(1, STATES),), 'policy.onnx')",
)
_KERAS = (
    "a Keras model",
    "load it with Keras, and export it with model.export('policy.onnx', format='onnx'), "
    "or with tf2onnx.convert.from_keras(model, output_path='policy.onnx')",
)
_TENSORFLOW = (
    "a TensorFlow model",
    "export it to ONNX with: python -m tf2onnx.convert --saved-model FOLDER --output policy.onnx "
    "(or --graphdef, or --tflite)",
)
_MATLAB = ("a MATLAB file", "export the network in MATLAB: exportONNXNetwork(net, 'policy.onnx')")
_WEIGHTS = ("a file of weights, without the network's structure", _TORCH[1])
_BY_SUFFIX = {
    **dict.fromkeys((".pt", ".pth", ".pt2", ".ckpt", ".pkl", ".pickle", ".joblib"), _TORCH),
    **dict.fromkeys((".h5", ".hdf5", ".keras"), _KERAS),
    **dict.fromkeys((".safetensors", ".npz", ".npy"), _WEIGHTS),
    **dict.fromkeys((".pb", ".tflite"), _TENSORFLOW),
    ".zip": _ARCHIVE,
    ".mat": _MATLAB,
}
_BY_START = {
    b"PK\x03\x04": ("an archive, as torch.save writes one", _TORCH[1]),
    b"\x80": _TORCH,
    b"\x89HDF": _KERAS,
    b"MATLAB": _MATLAB,
    b"version https://git-lfs": ("a Git LFS pointer", "fetch the file itself with: git lfs pull"),
    b"{": ("JSON, not an ONNX model", "give an ONNX or .nnet file; a loop file needs no import"),
}
_ONNX_START = b"\x08"  # the tag of the field ir_version


def is_nnet(path: Path) -> bool:
    """Tell a .nnet file from an ONNX file. Any other known kind raises an ``InputError``."""
    if path.is_dir():
        if (path / "saved_model.pb").exists():
            raise _refusal(path, *_TENSORFLOW)
        raise _refusal(path, "a folder", "give an ONNX or .nnet file")
    start, suffix = b"", path.suffix.lower()
    try:
        if not path.exists() or path.is_file():  # a pipe can be read only once
            with path.open("rb") as stream:
                start = stream.read(64)
    except OSError as error:
        raise InputError(path, "", f"cannot be read ({error.strerror})", "check the path") from None
    if start.startswith(_ONNX_START):
        return False
    if suffix in _BY_SUFFIX:
        raise _refusal(path, *_BY_SUFFIX[suffix])
    for magic, advice in _BY_START.items():
        if start.startswith(magic):
            raise _refusal(path, *advice)
    return suffix == ".nnet" or start.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"//")


def _refusal(path: Path, kind: str, remedy: str) -> InputError:
    return InputError(path, "", f"is {kind}", remedy)
