<?xml version="1.0" encoding="UTF-8"?>
<testsuites>
  <testsuite name="raoic-probe {{ run.url }}" tests="{{ run.cases.len() }}" failures="{{ run.summary.fail }}" errors="0" skipped="{{ run.summary.skip }}" timestamp="{{ run.started_at }}">
    {%- for case in run.cases %}
    <testcase classname="section {{ case.section }}" name="{{ case.id }}">
      {%- match case.result %}
      {%- when Verdict::Fail %}
      <failure message="Expected {{ case.expected }}; got {{ case.got }}">{{ case.details() }}</failure>
      {%- when Verdict::Skip %}
      <skipped message="{{ case.note.as_deref().unwrap_or_default() }}"/>
      {%- when Verdict::Warn %}
      <system-out>WARNING
{{ case.details() }}</system-out>
      {%- when Verdict::Pass %}
      {%- endmatch %}
    </testcase>
    {%- endfor %}
  </testsuite>
</testsuites>
