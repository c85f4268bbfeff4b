id: mlnc_plan_rx
label: MLNC Plan Rx
category: '[MLNC]'
flags: [python]

parameters:
- id: plan
  label: Plan File (fixed)
  dtype: file_open
  default: plan.json
- id: antennas
  label: Receive Channels (fixed)
  dtype: int
  default: '1'
- id: sps
  label: Samples per Symbol (fixed)
  dtype: real
  default: '4'
- id: results
  label: Results File (fixed)
  dtype: file_save
  default: results.json
- id: plot
  label: Plot File (fixed)
  dtype: file_save
  default: results.png
- id: end_when_done
  label: When Done
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: [End the stream, Go on counting]
- id: sample_rate
  label: Sample Rate (fixed)
  dtype: real
  default: 1e6
- id: radio
  label: Radio Block ID (fixed)
  dtype: string
  default: ''
  hide: ${ 'none' if radio else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ antennas }

asserts:
- ${ 1 <= antennas <= 256 }
- ${ 1.6 <= sps <= 256 }
- ${ sample_rate > 0 or (radio and sample_rate == 0) }
- ${ not radio or radio.isidentifier() }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.or_exit(mlnc.plan_rx)(${plan}, ${antennas}, ${sps}, results=${results}, plot=${plot},
        end_when_done=${end_when_done}, sample_rate=${sample_rate},
        radio=${ 'self.' + context.get('radio')() if context.get('radio')() else None })

documentation: |-
  Measures error rate against SNR from the frames of MLNC Plan Tx or `mlnc tx --plan`, with the paper's non-coherent detector. It may start late. Its progress, the SNR at full power and the time left go to the console.

  Plan File: the transmitter's, made by `mlnc plan`.

  Receive Channels: with a plan's virtual antennas, the channels are joined into one by maximum-ratio combining. Otherwise they are the array that is measured.

  Results File: .json or .csv, with a row for each constellation and step. It is saved every five seconds.

  Plot File: .png, .pdf or .svg, with the measured points over the simulated curves. It is drawn when the flowgraph stops. Either file may be left empty.

  When Done: once every step has its blocks, or the transmitter has finished.

  Radio Block ID: the ID of the USRP or Soapy Source. The symbol rate is then Sample Rate over Samples per Symbol, whatever rate the radio really takes. With a Sample Rate of 0, the radio gets a rate that suits it, and the symbol rate is 1e6 over Samples per Symbol.

file_format: 1
