id: mlnc_constellation
label: MLNC Constellation
category: '[MLNC]'
flags: [show_id, python]

parameters:
- id: source
  label: Source
  dtype: enum
  default: design
  options: [design, preset, file]
  option_labels: [Design, Preset, File]
- id: preset
  label: Preset
  dtype: enum
  default: bench-4
  options: [bench-2, bench-3, bench-4, bench-5, bench-6, bench-7, bench-8, bench-10, array-2, array-4, array-6, array-8, array-10, bench, array]
  option_labels: [bench-2, bench-3, bench-4, bench-5, bench-6, bench-7, bench-8, bench-10, array-2, array-4, array-6, array-8, array-10, All of bench (a list), All of array (a list)]
  hide: ${ 'none' if source == 'preset' else 'all' }
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if source == 'file' else 'all' }
- id: block_len
  label: Block Length (K)
  dtype: int
  default: '2'
  hide: ${ 'none' if source == 'design' else 'all' }
- id: bits
  label: Bits a Block
  dtype: int
  default: '6'
  hide: ${ 'none' if source == 'design' else 'all' }
- id: snr_db
  label: Design SNR (dB)
  dtype: real
  default: '14'
  hide: ${ 'none' if source == 'design' else 'all' }
- id: method
  label: Method
  dtype: enum
  default: kl
  options: [kl, joint, one-level, energy, pilot-qam, borran, split-psk]
  option_labels: [The paper (KL), Joint, One level, Energy (K = 1), Pilot and QAM, Borran et al., Power split and PSK]
  hide: ${ 'none' if source == 'design' else 'all' }
- id: directions
  label: Directions
  dtype: enum
  default: packing
  options: [packing, cube-split, grass-lattice]
  option_labels: [Packing, Cube-Split, Grass-Lattice]
  hide: ${ 'part' if source == 'design' else 'all' }
- id: level_bits
  label: Level Bits (-1 = best)
  dtype: int
  default: '-1'
  hide: ${ 'part' if source == 'design' else 'all' }
- id: fading
  label: Fading
  dtype: enum
  default: rayleigh
  options: [rayleigh, steady]
  option_labels: [Rayleigh, Steady]
  hide: ${ 'none' if source == 'design' else 'all' }
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
  hide: ${ 'none' if source == 'design' and method in ('joint', 'pilot-qam', 'borran') else 'all' }
- id: gain_error_db
  label: Gain Error (dB)
  dtype: real
  default: '0'
  hide: ${ 'part' if source == 'design' and method == 'joint' else 'all' }
- id: carrier_offset
  label: Residual Carrier Offset
  dtype: real
  default: '0'
  hide: ${ 'part' if source == 'design' and method == 'joint' else 'all' }

# Companion evaluates this at every edit, so it only checks the request and designs nothing.
value: >-
  ${ mlnc.Constellation.load(path) if source == 'file' else
  mlnc.preset_ladder(str(preset)) if source == 'preset' and '-' not in preset else
  mlnc.Constellation.load(str(preset)) if source == 'preset' else
  mlnc_methods.Request.checked(block_len, bits, snr_db, str(method), str(directions),
  None if level_bits == -1 else level_bits, antennas, str(fading),
  *((gain_error_db, carrier_offset) if method == 'joint' else ())) }

asserts:
- ${ source != 'design' or 1 <= block_len <= 8 }
- ${ source != 'design' or 1 <= bits <= 18 }
- ${ source != 'design' or -30 <= snr_db <= 60 }
- ${ source != 'design' or -1 <= level_bits <= bits }

templates:
  imports: |-
    from gnuradio import mlnc
    from gnuradio.mlnc.design import methods as mlnc_methods
  var_make: |-
    % if source == 'file':
    self.${id} = ${id} = mlnc.Constellation.load(${path})\
    % elif source == 'preset':
    self.${id} = ${id} = mlnc.${'Constellation.load' if '-' in preset else 'preset_ladder'}('${preset}')\
    % else:
    self.${id} = ${id} = mlnc.design_constellation(${block_len}, ${bits}, ${snr_db}, method='${method}', directions='${directions}', level_bits=${'None' if str(level_bits).strip('()') == '-1' else level_bits}, antennas=${antennas}, fading='${fading}', gain_error_db=${gain_error_db if method == 'joint' else 0}, carrier_offset=${carrier_offset if method == 'joint' else 0})\
    % endif

documentation: |-
  A constellation: one block of K symbols for each bit label. Give this block's ID to the other MLNC blocks. Its block_len and bits can be used in any parameter.

  Design: the paper's levels x directions with the largest least KL distance at the design SNR, which is 1/(K * noise variance) at each antenna. K = 1 signals by energy alone.

  Joint places up to 12 bits freely for your antennas, and needs several dB less. It takes seconds to minutes at the first run, and gives other points on another machine: for two machines use a preset or a file. The other methods are baselines.

  Preset: joint designs shipped as data, named by their bits a block. bench is for 2 to 8 antennas, and array for large arrays. `mlnc design --list-presets` gives the SNR that each needs. The packet blocks also take a whole list.

  Directions: packings are the best. They are instant up to 12 bits for K = 2 and 3, and 10 bits for K = 4; others are optimised at the first run, and cached. Cube-Split and Grass-Lattice are quick at any size.

  Fading: the model that receivers assume. Rayleigh is the paper's, for large arrays. Steady is for a few antennas whose total power changes slowly.

  File: a file written by `mlnc design --output`.

file_format: 1
