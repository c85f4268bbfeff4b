title: gr-mlnc
version: 1.2.2
brief: Multi-level non-coherent signalling, with many receive antennas and no channel estimate
tags:
  - sdr
  - non-coherent
  - massive MIMO
  - modulation
  - packet radio
  - USRP
author:
  - The gr-mlnc authors
copyright_owner:
  - The gr-mlnc authors
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  A modem for one transmit antenna and many receive antennas, which carries bits in the direction
  and the energy of short blocks of symbols, and so needs no channel estimate. It has the design of
  Duong, Nguyen and Bedeer (arXiv:2211.09395), constellations that need less SNR, a packet link for
  USRPs, recordings in SigMF, and a simulator.
file_format: 1
