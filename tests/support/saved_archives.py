"""Image archives as the releases of Docker write them, made with no engine."""

import hashlib
import io
import json
import tarfile

OCI = "application/vnd.oci.image"


def tar_of(files, compression=""):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=f"w:{compression}") as archive:
        for name, content in files.items():
            data = content if isinstance(content, bytes) else json.dumps(content).encode()
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def saved_archive(images, catalogues=("manifest.json", "index.json"), compression="", prefix=""):
    """Returns an archive with an image for each word in `images`, under its names and labelled with it."""
    files, docker, oci = {}, [], []

    def blob(content, kind):
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        digest = hashlib.sha256(data).hexdigest()
        files[f"blobs/sha256/{digest}"] = data
        return {"mediaType": f"{OCI}.{kind}", "digest": f"sha256:{digest}", "size": len(data)}

    for word, names in images.items():
        layer = blob(tar_of({"word": word.encode()}), "layer.v1.tar")
        settings = {
            "architecture": "amd64",
            "os": "linux",
            "created": "2001-01-01T00:00:00Z",
            "config": {"Labels": {"word": word}},
            "rootfs": {"type": "layers", "diff_ids": [layer["digest"]]},
        }
        config = blob(settings, "config.v1+json")
        manifest = blob({"schemaVersion": 2, "config": config, "layers": [layer]}, "manifest.v1+json")
        index = blob({"schemaVersion": 2, "manifests": [manifest]}, "index.v1+json")
        config_file, layer_file = ("blobs/" + each["digest"].replace(":", "/") for each in (config, layer))
        docker.append({"Config": config_file, "RepoTags": names or None, "Layers": [layer_file]})
        for name in names:
            notes = {
                "io.containerd.image.name": f"docker.io/library/{name}",
                "org.opencontainers.image.ref.name": name.partition(":")[2],
            }
            oci.append(index | {"annotations": notes})
        oci += [] if names else [index]
    if "manifest.json" in catalogues:
        tags = (name.partition(":") for names in images.values() for name in names)
        files |= {"manifest.json": docker, "repositories": {name: {tag: "0" * 64} for name, _, tag in tags}}
    if "index.json" in catalogues:
        files["index.json"] = {"schemaVersion": 2, "manifests": oci}
        files["oci-layout"] = {"imageLayoutVersion": "1.0.0"}
    return tar_of({prefix + name: content for name, content in files.items()}, compression)
