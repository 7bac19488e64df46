"""3-D SPIHT, after Kim and Pearlman, "Lossless Volumetric Medical Image Compression" (docs/formats/spiht3d.md)."""
