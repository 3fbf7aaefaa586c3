<!-- Two one-way roads that cross at a traffic light, as written by netconvert. -->
<net version="1.9" junctionCornerDetail="5" limitTurnSpeed="5.50">
    <location netOffset="200.00,200.00" convBoundary="0.00,0.00,400.00,400.00" origBoundary="-200.00,-200.00,200.00,200.00" projParameter="!"/>
    <edge id=":centre_0" function="internal">
        <lane id=":centre_0_0" index="0" speed="13.90" length="11.20" shape="201.60,192.80 201.60,204.00"/>
    </edge>
    <edge id=":centre_1" function="internal">
        <lane id=":centre_1_0" index="0" speed="13.90" length="11.20" shape="196.00,198.40 207.20,198.40"/>
    </edge>
    <edge id="main_in" from="west" to="centre" priority="-1">
        <lane id="main_in_0" index="0" speed="13.90" length="196.00" shape="0.00,198.40 196.00,198.40"/>
    </edge>
    <edge id="main_out" from="centre" to="east" priority="-1">
        <lane id="main_out_0" index="0" speed="13.90" length="192.80" shape="207.20,198.40 400.00,198.40"/>
    </edge>
    <edge id="side_in" from="south" to="centre" priority="-1">
        <lane id="side_in_0" index="0" speed="13.90" length="192.80" shape="201.60,0.00 201.60,192.80"/>
    </edge>
    <edge id="side_out" from="centre" to="north" priority="-1">
        <lane id="side_out_0" index="0" speed="13.90" length="196.00" shape="201.60,204.00 201.60,400.00"/>
    </edge>
    <tlLogic id="centre" type="static" programID="0" offset="0">
        <phase duration="42" state="Gr"/>
        <phase duration="3"  state="yr"/>
        <phase duration="42" state="rG"/>
        <phase duration="3"  state="ry"/>
    </tlLogic>
    <junction id="centre" type="traffic_light" x="200.00" y="200.00" incLanes="side_in_0 main_in_0" intLanes=":centre_0_0 :centre_1_0" shape="200.00,204.00 203.20,204.00 203.64,201.78 204.20,201.00 204.98,200.44 205.98,200.11 207.20,200.00 207.20,196.80 204.98,196.36 204.20,195.80 203.64,195.02 203.31,194.02 203.20,192.80 200.00,192.80 199.56,195.02 199.00,195.80 198.22,196.36 197.22,196.69 196.00,196.80 196.00,200.00 198.22,200.44 199.00,201.00 199.56,201.78 199.89,202.78">
        <request index="0" response="00" foes="10" cont="0"/>
        <request index="1" response="01" foes="01" cont="0"/>
    </junction>
    <junction id="east" type="dead_end" x="400.00" y="200.00" incLanes="main_out_0" intLanes="" shape="400.00,196.80 400.00,200.00"/>
    <junction id="north" type="dead_end" x="200.00" y="400.00" incLanes="side_out_0" intLanes="" shape="203.20,400.00 200.00,400.00"/>
    <junction id="south" type="dead_end" x="200.00" y="0.00" incLanes="" intLanes="" shape="200.00,0.00 203.20,0.00"/>
    <junction id="west" type="dead_end" x="0.00" y="200.00" incLanes="" intLanes="" shape="0.00,200.00 0.00,196.80"/>
    <connection from="main_in" to="main_out" fromLane="0" toLane="0" via=":centre_1_0" tl="centre" linkIndex="1" dir="s" state="o"/>
    <connection from="side_in" to="side_out" fromLane="0" toLane="0" via=":centre_0_0" tl="centre" linkIndex="0" dir="s" state="O"/>
    <connection from=":centre_0" to="side_out" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":centre_1" to="main_out" fromLane="0" toLane="0" dir="s" state="M"/>
</net>
