id: mlnc_plan_tx
label: MLNC Plan Tx
category: '[MLNC]'
flags: [python]

parameters:
- id: plan
  label: Plan File (fixed)
  dtype: file_open
  default: plan.json
- id: sps
  label: Samples per Symbol (fixed)
  dtype: real
  default: '4'
- id: repeat
  label: Passes (fixed)
  dtype: int
  default: '1'
- id: sample_rate
  label: Sample Rate (fixed)
  dtype: real
  default: 1e6
- id: radio
  label: Radio Block ID (fixed)
  dtype: string
  default: ''
  hide: ${ 'none' if radio else 'part' }
- id: peak
  label: Peak Amplitude (fixed)
  dtype: real
  default: '0.7'
  hide: part

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ 1.6 <= sps <= 256 }
- ${ repeat >= 0 }
- ${ sample_rate > 0 or (radio and sample_rate == 0) }
- ${ not radio or radio.isidentifier() }
- ${ peak > 0 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.or_exit(mlnc.plan_tx)(${plan}, ${sps}, repeat=${repeat}, peak=${peak},
        sample_rate=${sample_rate},
        radio=${ 'self.' + context.get('radio')() if context.get('radio')() else None })

documentation: |-
  Sends a plan for measuring error rate against SNR, as one continuous stream. MLNC Plan Rx, or `mlnc rx --plan`, measures it.

  Plan File: made by `mlnc plan`, such as `mlnc plan --paper --output plan.json`. Both ends need the same file.

  Passes: how often to send it; 0 for no end, so that a receiver can start at any time. Each pass has new data.

  Radio Block ID: the ID of the USRP or Soapy Sink. The symbol rate is then Sample Rate over Samples per Symbol, whatever rate the radio really takes, and the stream ends only once its airtime has passed. Leave the USRP Sink's TSB tag name empty. With a Sample Rate of 0, the radio gets a rate that suits it, and the symbol rate is 1e6 over Samples per Symbol.

  Peak Amplitude: no sample is larger.

  Before MLNC Channel, choose steady fading there, with the same Samples per Symbol. Its SNR is then the SNR at full power.

file_format: 1
