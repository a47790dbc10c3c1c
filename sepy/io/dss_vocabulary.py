"""The words of OpenDSS's language that sepy passes on, and those that it passes over.

A word is passed on only if it cannot write a file, load a library or start a program. It is
passed over only if it cannot change a snapshot. A word that is on neither list is refused.
"""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Passed on

COMMANDS = _words("""clear calcvoltagebases setkvbase setloadandgenkv makebuslist reprocessbuses
    buildy init reset""")
SWITCHING_COMMANDS = _words("open close enable disable select")

# The solver's settings are here because controls act on its iterates, and the time because a
# capacitor may be switched by the clock.
OPTIONS = _words("""voltagebases defaultbasefrequency basefrequency loadmult genmult controlmode
    maxcontroliter earthmodel longlinecorrection allocationfactors cfactors tolerance maxiterations
    miniterations algorithm hour sec time""")

# Protection is here because an overloaded fuse blows in a snapshot too.
CLASSES = _words("""circuit vsource line linecode linegeometry linespacing wiredata cndata tsdata
    transformer autotrans xfmrcode regcontrol capacitor capcontrol reactor load generator pvsystem
    storage invcontrol expcontrol swtcontrol fuse recloser relay tcc_curve xycurve""")

_OF_ALL = "like enabled phases nphases bus bus1 bus2 buses conn conns basefreq kv kvs kva kvas"
_OF_SOURCES = """basekv pu angle frequency mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 z1 z0 z2
    puz1 puz0 puz2 basemva puzideal"""
_OF_LINES = """linecode length c1 c0 b1 b0 rmatrix xmatrix cmatrix switch rg xg rho geometry units
    spacing wires earthmodel cncables tscables kron neutral nconds cond wire x h reduce cncable
    tscable rdc rac runits gmrac gmrunits radius radunits diam capradius k diastrand gmrstrand
    rstrand epsr inslayer diains diacable diashield tapelayer tapelap"""
_OF_TRANSFORMERS = """windings wdg tap taps %r %rs rneut xneut xhl xht xlt x12 x13 x23 xhx xxt
    xscarray %loadloss %noloadloss %imag maxtap mintap numtaps ppm_antifloat bank xfmrcode xrconst
    leadlag core"""
_OF_SHUNTS = "kvar cuf xl harm numsteps states parallel r z rp lmh"
_OF_LOADS = """kw pf model status vminpu vmaxpu vlowpu xfkva allocationfactor cvrwatts cvrvars kwh
    kwhdays cfactor zipv"""
_OF_GENERATION = """vpu maxkvar minkvar pvfactor mva balanced dispmode dispvalue forceon %x
    irradiance pmpp %pmpp temperature %cutin %cutout effcurve p-tcurve kvarmax kvarmaxabs
    wattpriority pfpriority varfollowinverter limitcurrent %pminnovars %pminkvarmax kwrated
    %kwrated kwhrated kwhstored %stored %reserve state %discharge %charge %effcharge %effdischarge
    %idlingkw %idlingkvar dischargetrigger chargetrigger timechargetrig"""
_OF_CONTROLS = """transformer winding vreg band ptratio ctprim delay reversible revvreg revband revr
    revx revthreshold revdelay revneutral tapdelay maxtapchange inversetime tapwinding vlimit
    ptphase remoteptratio tapnum ldc_z rev_z cogen reset element terminal capacitor type ctratio
    onsetting offsetting voltoverride vmax vmin delayoff deadtime ctphase vbus pctminkvar
    switchedobj switchedterm action lock normal"""
_OF_INVERTER_CONTROLS = """derlist pvsystemlist mode combimode vvc_curve1 hysteresis_offset
    voltage_curvex_ref avgwindowlen voltwatt_curve dbvmin dbvmax argralowv argrahiv
    dynreacavgwindowlen deltaq_factor deltap_factor voltagechangetolerance varchangetolerance
    activepchangetolerance voltwattyaxis rateofchangemode lpftau risefalllimit refreactivepower
    vv_refreactivepower monvoltagecalc monbus monbusesvbase voltwattch_curve wattpf_curve
    wattvar_curve vsetpoint controlmodel slope vregtau qbias vregmin vregmax qmaxlead qmaxlag
    preferq tresponse"""
_OF_PROTECTION = """monitoredobj monitoredterm fusecurve ratedcurrent numfast phasefast
    phasedelayed groundfast grounddelayed phasecurve groundcurve phasetrip groundtrip phaseinst
    groundinst shots recloseintervals tdphfast tdgrfast tdphdelayed tdgrdelayed tdphase tdground
    overvoltcurve undervoltcurve kvbase 47%pickup 46baseamps 46%pickup 46isqt overtrip undertrip
    breakertime z1mag z1ang z0mag z0ang mphase mground distreverse doc_tiltanglelow
    doc_tiltanglehigh doc_tripsettinglow doc_tripsettinghigh doc_tripsettingmag doc_delayinner
    doc_phasecurveinner doc_phasetripinner doc_tdphaseinner doc_p1blocking"""
_OF_CURVES = "npts points xarray yarray y xshift yshift xscale yscale c_array t_array"
PROPERTIES = _words(
    f"{_OF_ALL} {_OF_SOURCES} {_OF_LINES} {_OF_TRANSFORMERS} {_OF_SHUNTS} {_OF_LOADS} "
    f"{_OF_GENERATION} {_OF_CONTROLS} {_OF_INVERTER_CONTROLS} {_OF_PROTECTION} {_OF_CURVES}"
)

# Passed on once a load shape has UseActual: its peak then becomes the power of a load or generator.

SHAPE_USES = _words("yearly daily duty")
SHAPE_PROPERTIES = _words("""npts interval sinterval minterval mult pmult qmult hour useactual pmax
    qmax pbase qbase like""")

# Passed over

_REPORTS = """show export plot save dump visualize summary fileedit formedit help about panel get ?
    voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses totals
    totalpowers puvoltages varvalues varnames nodelist nodediff vdiff zsc zsc10 zsc012 ysc classes
    allpceatbus allpdeatbus sample closedi di_plot yearlycurves comparecases relcalc
    exportoverloads exportvviolations"""
_DRAWING = """buscoords latlongcoords giscoords setbusxy addbusmarker clearbusmarkers interpolate
    rotate uuids"""
IDLE_COMMANDS = _words(f"{_REPORTS} {_DRAWING} quit")  # as a library, OpenDSS does not quit

IDLE_OPTIONS = _words("""editor casename showexport showreports demandinterval diverbose
    tracecontrol log querylog eventlogdefault recorder registryupdate overloadreport
    voltexceptionreport concatenatereports sampleenergymeters totaltime normvminpu normvmaxpu
    emergvminpu emergvmaxpu %normal number stepsize h harmonics nodewidth daisysize markercode
    markswitches switchmarkercode marktransformers transmarkercode transmarkersize markcapacitors
    capmarkercode capmarkersize markregulators regmarkercode regmarkersize markpvsystems
    pvmarkercode pvmarkersize markstorage storemarkercode storemarkersize markfuses fusemarkercode
    fusemarkersize markreclosers reclosermarkercode reclosermarkersize markrelays relaymarkercode
    relaymarkersize""")

# Growth needs a year, and sensors need a load allocation, both of which are refused.
IDLE_CLASSES = _words("monitor energymeter sensor growthshape tshape priceshape spectrum")

_RATINGS = """normamps emergamps normhkva emerghkva seasons ratings thermal n m flrise hsrise
    vminnorm vminemerg"""
_RECORDS = "class linetype faultrate pctperm repair numcust relweight sub subname"
_OTHER_STUDIES = """tyearly tdaily tduty dutystart growth cvrcurve mean stddev %mean %stddev
    interpolation spectrum scantype %seriesrl puxharm xrharm rdcohms d"""
IDLE_PROPERTIES = _words(
    f"{_RATINGS} {_RECORDS} {_OTHER_STUDIES} debugtrace eventlog memorymapping wdgcurrents"
)
