# One minute a week.
window: {days: [sun], from: "03:59", to: "04:00", zone: Pacific/Kiritimati}
