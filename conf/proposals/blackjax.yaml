# BlackJAX's random walk (needs the blackjax extra)
blackjax:
  _target_: mhbench.samplers.BlackJax
