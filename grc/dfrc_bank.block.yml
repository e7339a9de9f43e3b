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
  options: [dpsk, msk]
  option_labels: [DPSK, MSK]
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

templates:
  imports: from gnuradio import dfrc
  var_make: |-
    % if source == 'file':
    self.${id} = ${id} = dfrc.load_bank(${path})
    % else:
    self.${id} = ${id} = dfrc.cached_design(
    % if source == 'design':
        modulation='${modulation}', symbols=${symbols}, chips=${chips}, alphabet='${alphabet}', seed=${seed},
    % else:
        waveforms=dfrc.load_waveforms(${path}),
    % endif
    % if filter == 'shaped':
        mainlobe=${mainlobe},
    % elif filter in ('ls', 'jls', 'linear'):
        taps=${taps},
    % endif
    % if filter == 'jls':
        iterations=${iterations},
    % endif
    % if filter != 'matched':
        loading=${loading},
    % endif
        samples_per_chip=${samples_per_chip}, pri=${pri}, filter='${filter}')
    % endif

file_format: 1
