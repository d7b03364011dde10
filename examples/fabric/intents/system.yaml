intent: system
config:
  "*":
    /system/config/hostname: ${target}
    /system/config/domain-name: ${vars.domain}
    /system/ntp/config/enabled: true
    /system/ntp/servers/server[address=${vars.ntp}]/config/iburst: true
exclusive: [/system/ntp/servers]
