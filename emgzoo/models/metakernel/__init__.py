from emgzoo.models.metakernel.model import MetaKernel

__all__ = ["MetaKernel"]
