<?xml version="1.0" encoding="utf-8"?>
<!-- The virtual Pluto as it powers up: only what pyadi-iio's AD936x drivers and fadeline use.
     Where boards differ it has the more awkward form: old firmware's range of TX gains, and tones that are on. -->
<context name="network" description="fadeline virtual Pluto">
  <context-attribute name="hw_model" value="fadeline virtual Pluto"/>
  <context-attribute name="hw_serial" value="virtual"/>
  <context-attribute name="fw_version" value="simulated"/>
  <device id="iio:device0" name="ad9361-phy">
    <channel id="altvoltage0" name="RX_LO" type="output">
      <attribute name="frequency" value="2400000000"/>
      <attribute name="frequency_available" value="[70000000 1 6000000000]"/>
      <attribute name="powerdown" value="0"/>
    </channel>
    <channel id="altvoltage1" name="TX_LO" type="output">
      <attribute name="frequency" value="2450000000"/>
      <attribute name="frequency_available" value="[46875001 1 6000000000]"/>
      <attribute name="powerdown" value="0"/>
    </channel>
    <channel id="voltage0" type="input">
      <attribute name="gain_control_mode" value="slow_attack"/>
      <attribute name="gain_control_mode_available" value="manual fast_attack slow_attack hybrid"/>
      <attribute name="hardwaregain" value="71.000000 dB"/>
      <attribute name="hardwaregain_available" value="[-3 1 71]"/>
      <attribute name="rf_bandwidth" value="18000000"/>
      <attribute name="rf_bandwidth_available" value="[200000 1 56000000]"/>
      <attribute name="sampling_frequency" value="30720000"/>
      <attribute name="sampling_frequency_available" value="[2083333 1 61440000]"/>
      <attribute name="bb_dc_offset_tracking_en" value="1"/>
      <attribute name="rf_dc_offset_tracking_en" value="1"/>
      <attribute name="quadrature_tracking_en" value="1"/>
    </channel>
    <channel id="voltage0" type="output">
      <attribute name="hardwaregain" value="-10.000000 dB"/>
      <attribute name="hardwaregain_available" value="[0 250 89750]"/>
      <attribute name="rf_bandwidth" value="18000000"/>
      <attribute name="rf_bandwidth_available" value="[200000 1 40000000]"/>
      <attribute name="sampling_frequency" value="30720000"/>
      <attribute name="sampling_frequency_available" value="[2083333 1 61440000]"/>
    </channel>
    <channel id="out" type="input">
      <attribute name="voltage_filter_fir_en" value="0"/>
    </channel>
    <attribute name="filter_fir_config" value="FIR Rx: 0,0 Tx: 0,0"/>
    <attribute name="tx_path_rates" value="BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000"/>
    <attribute name="ensm_mode" value="fdd"/>
    <attribute name="ensm_mode_available" value="sleep wait alert fdd pinctrl pinctrl_fdd_indep"/>
    <attribute name="calib_mode" value="auto"/>
    <attribute name="calib_mode_available" value="auto manual manual_tx_quad tx_quad rf_dc_offs rssi_gain_step"/>
    <debug-attribute name="loopback" value="0"/>
    <debug-attribute name="bist_tone" value="0"/>
    <debug-attribute name="bist_prbs" value="0"/>
  </device>
  <device id="iio:device1" name="cf-ad9361-dds-core-lpc">
    <channel id="voltage0" type="output">
      <scan-element index="0" format="le:S16/16&gt;&gt;0"/>
      <attribute name="sampling_frequency" value="30720000"/>
    </channel>
    <channel id="voltage1" type="output">
      <scan-element index="1" format="le:S16/16&gt;&gt;0"/>
    </channel>
    <channel id="altvoltage0" type="output"><attribute name="raw" value="1"/><attribute name="scale" value="0.125000"/></channel>
    <channel id="altvoltage1" type="output"><attribute name="raw" value="1"/><attribute name="scale" value="0.125000"/></channel>
    <channel id="altvoltage2" type="output"><attribute name="raw" value="1"/><attribute name="scale" value="0.125000"/></channel>
    <channel id="altvoltage3" type="output"><attribute name="raw" value="1"/><attribute name="scale" value="0.125000"/></channel>
    <debug-attribute name="direct_reg_access" value="0x0"/>
  </device>
  <device id="iio:device2" name="cf-ad9361-lpc">
    <channel id="voltage0" type="input">
      <scan-element index="0" format="le:S12/16&gt;&gt;0"/>
      <attribute name="sampling_frequency" value="30720000"/>
    </channel>
    <channel id="voltage1" type="input">
      <scan-element index="1" format="le:S12/16&gt;&gt;0"/>
    </channel>
    <debug-attribute name="direct_reg_access" value="0x0"/>
  </device>
</context>
