"""The trusted parts beyond the kernel. A certificate names each one that it rests on."""
