id: dfrc_bank
label: Bank
category: '[DFRC]'
flags: [show_id, python]

parameters:
- id: source
  label: Source
  dtype: enum
  default: design
  options: [design, waveforms, file]
  option_labels: [Design here, Design for my waveforms, Load a bank file]
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'all' if source == 'design' else 'none' }
- id: modulation
  label: Modulation
  dtype: enum
  default: dpsk
  options: [dpsk, msk, fm]
  option_labels: [DPSK, MSK, FM]
  hide: ${ 'none' if source == 'design' else 'all' }
- id: symbols
  label: Symbols K
  dtype: real
  default: '4'
  hide: ${ 'none' if source == 'design' else 'all' }
- id: chips
  label: Pulse (chips)
  dtype: real
  default: '30'
  hide: ${ 'none' if source == 'design' else 'all' }
- id: samples_per_chip
  label: Samples per chip
  dtype: raw
  default: None
  hide: ${ 'all' if source == 'file' else 'part' if samples_per_chip is None else 'none' }
- id: pri
  label: PRI (samples)
  dtype: raw
  default: None
  hide: ${ 'all' if source == 'file' else 'part' if pri is None else 'none' }
- id: alphabet
  label: Alphabet
  dtype: enum
  default: optimized
  options: [optimized, random]
  option_labels: [Optimized, Random]
  hide: ${ 'part' if source == 'design' else 'all' }
- id: filter
  label: Filter
  dtype: enum
  default: shaped
  options: [shaped, circular, linear, jls, ls, matched]
  option_labels: [Shaped, Circular (paper), Linear (paper), Joint least squares, Least squares, Matched]
  hide: ${ 'all' if source == 'file' else 'none' }
- id: seed
  label: Seed
  dtype: real
  default: '0'
  hide: ${ 'part' if source == 'design' else 'all' }
- id: mainlobe
  label: Main lobe (samples)
  dtype: raw
  default: None
  hide: ${ 'part' if source != 'file' and filter == 'shaped' else 'all' }
- id: taps
  label: Length (taps)
  dtype: raw
  default: None
  hide: ${ 'part' if source != 'file' and filter in ('ls', 'jls', 'linear') else 'all' }
- id: iterations
  label: Iterations
  dtype: real
  default: '10'
  hide: ${ 'part' if source != 'file' and filter == 'jls' else 'all' }
- id: loading
  label: Diagonal loading
  dtype: real
  default: '0'
  hide: ${ 'part' if source != 'file' and filter != 'matched' else 'all' }

value: >-
  ${ dfrc.load_bank(path) if source == 'file' else dfrc.cached_design(
  modulation=modulation, symbols=symbols, chips=chips, samples_per_chip=samples_per_chip, pri=pri,
  alphabet=alphabet, filter=filter, seed=seed,
  waveforms=dfrc.load_waveforms(path) if source == 'waveforms' else None,
  taps=taps if filter in ('ls', 'jls', 'linear') else None,
  mainlobe=mainlobe if filter == 'shaped' else None,
  iterations=iterations if filter == 'jls' else None,
  loading=0 if filter == 'matched' else loading) }

asserts:
- ${ source != 'design' or symbols in range(1, 257) }
- ${ source != 'design' or (chips >= 1 and chips == int(chips)) }
- ${ source != 'design' or pri is None or pri >= chips * (samples_per_chip or 3) }
- ${ source == 'design' or path != '' }

# The arguments' names are quoted because GRC takes any bare word for a variable that this block depends on.
# With pri=..., a variable "pri = bank.pri" would be refused as circular.
templates:
  imports: from gnuradio import dfrc
  var_make: |-
    % if source == 'file':
    self.${id} = ${id} = dfrc.load_bank(${path})
    % else:
    self.${id} = ${id} = dfrc.cached_design(**{
    % if source == 'design':
        'modulation': '${modulation}', 'symbols': ${symbols}, 'chips': ${chips},
        'alphabet': '${alphabet}', 'seed': ${seed},
    % else:
        'waveforms': dfrc.load_waveforms(${path}),
    % endif
    % if filter == 'shaped':
        'mainlobe': ${mainlobe or None},
    % elif filter in ('ls', 'jls', 'linear'):
        'taps': ${taps or None},
    % endif
    % if filter == 'jls':
        'iterations': ${iterations},
    % endif
    % if filter != 'matched':
        'loading': ${loading},
    % endif
        'samples_per_chip': ${samples_per_chip or None}, 'pri': ${pri or None}, 'filter': '${filter}'})
    % endif

documentation: |-
  The waveforms, receive filters and PRI that all the DFRC blocks share. Give this variable the ID "bank", which is what their Bank parameter holds at first.

  A new design takes a second or two (ten at K = 256) and is then cached on disk. Warnings, such as a large SNR loss, go to the console.

  Input:
    None: this is a variable.

  Output:
    A dfrc.Bank. Other blocks can use bank.pri, bank.pulse_length, bank.num_symbols and bank.merit.snr_loss_db, or bank.with_filter('matched') for other filters on the same waveforms.

  Parameters:
    Source: design everything here, design filters for your own waveforms, or load a bank from "dfrc design".
    File: the bank (.npz), or the waveforms, one a row (.npy, .mat or CSV).
    Modulation: DPSK, MSK, or FM, which loses least and has the narrowest spectrum.
    Symbols K: waveforms in the alphabet, 1 to 256. The data link needs a power of two.
    Pulse (chips): the pulse's length. More symbols need more chips: 30 for K = 4, 64 for 16, 128 for 256.
    Samples per chip: None is 3, or an estimate for your own waveforms.
    PRI (samples): from one pulse to the next. None is six pulse lengths.
    Alphabet: Optimized searches for low SNR loss and cross-correlation. Random is the paper's.
    Filter: Shaped is coherent, has no sidelobes and loses about 1 dB. The paper's two are coherent and lose 14 dB or more. The other three let clutter spread in Doppler.
    Seed: picks the alphabet. Both ends of a link need the same waveform settings, PRI and seed.
    Main lobe (samples): the shaped response is zero from this far off its peak. Wider loses less SNR. None is 5/3 of a chip.
    Length (taps): of the linear and least-squares filters. None is four pulse lengths, or more where K needs it.
    Iterations: rounds of joint least squares.
    Diagonal loading: above 0, lowers the SNR loss and raises the sidelobes. Coherent filters stay coherent.

file_format: 1
