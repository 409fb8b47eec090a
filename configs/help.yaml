hydra:
  help:
    template: |
      cfjax: Monte Carlo simulation and power control for cell-free massive MIMO.

      Usage: cfjax [-m] [experiment=NAME] [KEY=VALUE ...]

      Experiments
        uplink      full power and Algorithms 1-4; M=160 K=40 tau=40 (the default)
        downlink    full power, learned and optimal control; M=64 K=16 tau=16
        fig1 fig2 fig3 fig4 fig6 fig7 fig8     the paper's figures
        ngo2017     the setup of Ngo et al. 2017

      Main keys
        M K tau N        APs, devices, pilot length, antennas an AP
        side_m wrap      side of the square in metres, and whether it wraps
        networks draws   random networks, and small-scale draws of each
        schemes          which schemes run, as 'schemes=[full_power,max_min]'
        seed precision   random seed; float64 or float32
        out overwrite    result folder; the same command with the same out resumes
        save_inputs      also store gains, pilots and positions, and draw a map
        device           auto, cpu or gpu
        batch_size       networks a batch; by default from free memory
        gains.path       your own gains, with gains.unit=linear|dB|loss_dB

      Examples
        cfjax networks=200 out=first
        cfjax experiment=downlink M=64 K=16 tau=16 side_m=173 networks=5000
        cfjax experiment=fig4
        cfjax -m M=64,128,256 K=16,32 tau=16,32 out=sweep && cfjax-report sweep
        cfjax gains.path=site.mat gains.unit=dB tau=20
        cfjax +custom.mine._target_=my_file.my_scheme

      cfjax --cfg job prints every key. See also cfjax-report and cfjax-train.
