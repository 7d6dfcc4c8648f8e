<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="outage (sim)" tests="8" failures="2" errors="0">
  <testsuite name="outage.sim.run-0001" tests="2" failures="0" errors="0">
    <properties>
      <property name="outage" value="100ms" />
      <property name="seed" value="1" />
      <property name="repetition" value="0" />
    </properties>
    <testcase classname="outage.sim.run-0001" name="the run is conclusive" />
    <testcase classname="outage.sim.run-0001" name="lost == 0" />
  </testsuite>
  <testsuite name="outage.sim.run-0002" tests="2" failures="0" errors="0">
    <properties>
      <property name="outage" value="100ms" />
      <property name="seed" value="1" />
      <property name="repetition" value="1" />
    </properties>
    <testcase classname="outage.sim.run-0002" name="the run is conclusive" />
    <testcase classname="outage.sim.run-0002" name="lost == 0" />
  </testsuite>
  <testsuite name="outage.sim.run-0003" tests="2" failures="1" errors="0">
    <properties>
      <property name="outage" value="10s" />
      <property name="seed" value="1" />
      <property name="repetition" value="0" />
    </properties>
    <testcase classname="outage.sim.run-0003" name="the run is conclusive" />
    <testcase classname="outage.sim.run-0003" name="lost == 0">
      <failure message="found 4" />
    </testcase>
  </testsuite>
  <testsuite name="outage.sim.run-0004" tests="2" failures="1" errors="0">
    <properties>
      <property name="outage" value="10s" />
      <property name="seed" value="1" />
      <property name="repetition" value="1" />
    </properties>
    <testcase classname="outage.sim.run-0004" name="the run is conclusive" />
    <testcase classname="outage.sim.run-0004" name="lost == 0">
      <failure message="found 4" />
    </testcase>
  </testsuite>
</testsuites>
