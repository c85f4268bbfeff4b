id: mlnc_constellation
label: MLNC Constellation
category: '[MLNC]'
flags: [show_id, python]

parameters:
- id: source
  label: Source
  dtype: enum
  default: auto
  options: [auto, design, preset, file]
  option_labels: ['bench-6, or a design if an SNR is set', Design, Preset, File]
- id: preset
  label: Preset
  dtype: enum
  default: bench-4
  options: [bench-2, bench-3, bench-4, bench-5, bench-6, bench-7, bench-8, bench-10, array-2, array-4, array-6, array-8, array-10, bench-k2-12, bench-k3-6, bench-k3-9, bench-k3-12, bench-k3-13, bench-k4-8, bench-k4-12, bench-k5-10, bench-k6-12, bench-k7-10, bench-k8-8, bench-k8-12, array-k3-9, array-k3-12, array-k4-8, array-k4-12, array-k6-12, array-k8-8, bench-k32-62, bench-k32-72, bench-k32-124, bench-k32-140, bench-k32-155, bench-k32-170, bench-k32-186, bench-k32-202, bench-k32-217, bench-k32-232, bench-k32-248, array-k32-62, array-k32-72, array-k32-124, array-k32-140, array-k32-155, array-k32-170, array-k32-186, array-k32-202, array-k32-217, array-k32-232, array-k32-248, long-coded, array-long-coded, all-coded, bench-coded, array-coded, bench, array]
  option_labels: [bench-2, bench-3, bench-4, bench-5, bench-6, bench-7, bench-8, bench-10, array-2, array-4, array-6, array-8, array-10, bench-k2-12, bench-k3-6, bench-k3-9, bench-k3-12, bench-k3-13, bench-k4-8, bench-k4-12, bench-k5-10, bench-k6-12, bench-k7-10, bench-k8-8, bench-k8-12, array-k3-9, array-k3-12, array-k4-8, array-k4-12, array-k6-12, array-k8-8, bench-k32-62, bench-k32-72, bench-k32-124, bench-k32-140, bench-k32-155, bench-k32-170, bench-k32-186, bench-k32-202, bench-k32-217, bench-k32-232, bench-k32-248, array-k32-62, array-k32-72, array-k32-124, array-k32-140, array-k32-155, array-k32-170, array-k32-186, array-k32-202, array-k32-217, array-k32-232, array-k32-248, Ladder long-coded (a list), Ladder array-long-coded (a list), All coded ladders (a list), Ladder bench-coded (a list), Ladder array-coded (a list), All of bench (a list), All of array (a list)]
  hide: ${ 'none' if source == 'preset' else 'all' }
- id: path
  label: File (fixed)
  dtype: file_open
  default: ''
  hide: ${ 'none' if source == 'file' else 'all' }
- id: block_len
  label: Block Length (K, fixed)
  dtype: int
  default: '2'
  hide: ${ 'none' if (source == 'design' or source == 'auto' and snr_db is not None) else 'all' }
- id: bits
  label: Bits per Block (fixed)
  dtype: int
  default: '6'
  hide: ${ 'none' if (source == 'design' or source == 'auto' and snr_db is not None) else 'all' }
- id: snr_db
  label: Design SNR (dB, fixed)
  dtype: raw
  default: None
  hide: ${ 'none' if source in ('auto', 'design') else 'all' }
- id: method
  label: Method
  dtype: enum
  default: kl
  options: [kl, joint, one-level, energy, pilot-qam, borran, split-psk, reference-qam]
  option_labels: [The paper (KL), Joint, One level, Energy (K = 1), Pilot and QAM, Borran et al., Power split and PSK, Reference and QAM (no table)]
  hide: ${ 'none' if (source == 'design' or source == 'auto' and snr_db is not None) else 'all' }
- id: directions
  label: Directions
  dtype: enum
  default: packing
  options: [packing, cube-split, grass-lattice]
  option_labels: [Packing, Cube-Split, Grass-Lattice]
  hide: ${ 'part' if (source == 'design' or source == 'auto' and snr_db is not None) else 'all' }
- id: level_bits
  label: Level Bits (-1 = best, fixed)
  dtype: int
  default: '-1'
  hide: ${ 'part' if (source == 'design' or source == 'auto' and snr_db is not None) else 'all' }
- id: fading
  label: Fading
  dtype: enum
  default: rayleigh
  options: [rayleigh, steady]
  option_labels: [Rayleigh, Steady]
  hide: ${ 'none' if (source == 'design' or source == 'auto' and snr_db is not None) else 'all' }
- id: antennas
  label: Antennas (fixed)
  dtype: int
  default: '4'
  hide: ${ 'none' if (source == 'design' or source == 'auto' and snr_db is not None) and method in ('joint', 'pilot-qam', 'borran', 'reference-qam') else 'all' }
- id: gain_error_db
  label: Gain Error (dB, fixed)
  dtype: real
  default: '0'
  hide: ${ 'part' if (source == 'design' or source == 'auto' and snr_db is not None) and method == 'joint' else 'all' }
- id: carrier_offset
  label: Residual CFO (fixed)
  dtype: real
  default: '0'
  hide: ${ 'part' if (source == 'design' or source == 'auto' and snr_db is not None) and method == 'joint' else 'all' }
- id: correlation
  label: Antenna Correlation (fixed)
  dtype: raw
  default: None
  hide: ${ 'part' if (source == 'design' or source == 'auto' and snr_db is not None) and method == 'joint' else 'all' }

# Companion evaluates this at every edit, so it only checks the request and designs nothing.
value: >-
  ${ mlnc.Constellation.load(path) if source == 'file' else
  mlnc.preset_ladder(str(preset)) if source == 'preset' and preset.endswith(('bench', 'array', 'coded')) else
  mlnc.Constellation.load(str(preset)) if source == 'preset' else
  mlnc.Constellation.load('bench-6') if source == 'auto' and snr_db is None else
  mlnc_methods.Request.checked(block_len, bits, 14 if snr_db is None else snr_db, str(method), str(directions),
  None if level_bits == -1 else level_bits, antennas, str(fading),
  *((gain_error_db, carrier_offset, 0, correlation) if method == 'joint' else ())) }

asserts:
- ${ not (source == 'design' or source == 'auto' and snr_db is not None) or 1 <= block_len <= 64 }
- ${ not (source == 'design' or source == 'auto' and snr_db is not None) or 1 <= bits <= 633 }
- ${ source not in ('auto', 'design') or snr_db is None or -30 <= snr_db <= 60 }
- ${ not (source == 'design' or source == 'auto' and snr_db is not None) or -1 <= level_bits <= bits }

templates:
  imports: |-
    from gnuradio import mlnc
    from gnuradio.mlnc.design import methods as mlnc_methods
  var_make: |-
    % if source == 'file':
    self.${id} = ${id} = mlnc.Constellation.load(${path})\
    % elif source == 'preset':
    self.${id} = ${id} = mlnc.${'preset_ladder' if preset.endswith(('bench', 'array', 'coded')) else 'Constellation.load'}('${preset}')\
    % elif source == 'auto' and str(snr_db).strip('()') == 'None':
    self.${id} = ${id} = mlnc.Constellation.load('bench-6')\
    % else:
    self.${id} = ${id} = mlnc.design_constellation(${block_len}, ${bits}, ${14 if str(snr_db).strip('()') == 'None' else snr_db}, method='${method}', directions='${directions}', level_bits=${'None' if str(level_bits).strip('()') == '-1' else level_bits}, antennas=${antennas}, fading='${fading}', gain_error_db=${gain_error_db if method == 'joint' else 0}, carrier_offset=${carrier_offset if method == 'joint' else 0}, correlation=${correlation if method == 'joint' else None})\
    % endif

documentation: |-
  A constellation: one block of K symbols for each bit label. Give this block's ID to the other MLNC blocks. Its block_len and bits can be used in any parameter. It is made once, when the flowgraph starts, so a slider does not change it.

  With nothing set it is the preset bench-6, which has levels and works from 2 antennas up.

  Design: the paper's levels x directions with the largest least KL distance at the design SNR, which is 1/(K * noise variance) at each antenna, and 14 dB if None. K = 1 signals by energy alone.

  Joint places up to 12 bits freely for your antennas, and needs several dB less. It takes seconds to minutes at the first run, and gives other points on another machine: for two machines use a preset or a file. The other methods are baselines.

  Reference and QAM has no table of points, and takes K up to 64 with 2 to 10 bits for each symbol after the first. So does the paper's method with Grass-Lattice directions. The presets with K = 32 are of the first kind, and need the least SNR where the channel holds that long.

  Preset: joint designs shipped as data, where bench-k6-12 has K = 6 and 12 bits per block, and bench-6 has K = 2. bench is for 2 to 8 antennas, and array for large arrays. A longer block needs less SNR. `mlnc design --list-presets` gives the SNR that each needs. The packet blocks and MLNC Rate Control also take a whole ladder.

  Directions, the lines of the Grassmannian G(K,1): packings are the best. They are instant up to 12 bits for K = 2 and 3, and 10 bits for K = 4; others are optimised at the first run, and cached. Cube-Split and Grass-Lattice are quick at any size.

  Fading: the model that receivers assume. Rayleigh is the paper's, for large arrays. Steady is for a few antennas whose total power changes slowly.

  File: a file written by `mlnc design --output`.

file_format: 1
