id: mlnc_constellation
label: MLNC Constellation
category: '[MLNC]'
flags: [show_id, python]

parameters:
- id: source
  label: Source
  dtype: enum
  default: design
  options: [design, file]
  option_labels: [Design, File]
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
  options: [kl]
  option_labels: [The paper (KL)]
  hide: ${ 'none' if source == 'design' else 'all' }
- id: directions
  label: Directions
  dtype: enum
  default: packing
  options: [packing, cube-split]
  option_labels: [Packing, Cube-Split]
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

# Companion evaluates this at every edit, so it only checks the request and designs nothing.
value: >-
  ${ mlnc.Constellation.load(path) if source == 'file' else
  mlnc_methods.Request.checked(block_len, bits, snr_db, str(method), str(directions),
  None if level_bits == -1 else level_bits, fading=str(fading)) }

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
    % else:
    self.${id} = ${id} = mlnc.design_constellation(${block_len}, ${bits}, ${snr_db}, method='${method}', directions='${directions}', level_bits=${'None' if str(level_bits).strip('()') == '-1' else level_bits}, fading='${fading}')\
    % endif

documentation: |-
  A constellation: one block of K symbols for each bit label. Give this block's ID to the other MLNC blocks. Its block_len and bits can be used in any parameter.

  Design: the paper's levels x directions with the largest least KL distance at the design SNR, which is 1/(K * noise variance) at each antenna. K = 1 signals by energy alone.

  Directions: packings are the best. They are instant up to 12 bits for K = 2 and 3, and 10 bits for K = 4; others are optimised at the first run, and cached. Cube-Split is instant at any size.

  Fading: the model that receivers assume. Rayleigh is the paper's, for large arrays. Steady is for a few antennas whose total power changes slowly.

  File: a file written by `mlnc design --output`.

file_format: 1
