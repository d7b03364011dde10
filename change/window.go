package change

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // A container may have no zone files.
)

// Window is a time of day, on some days of the week. One that ends before it begins runs past midnight.
type Window struct {
	// Days are those on which it opens, such as "sat". None means all.
	Days []string `json:"days,omitempty" empty:"list days such as sat, or leave the key out"`
	// From and To are written like "02:00".
	From string `json:"from"`
	To   string `json:"to"`
	// Zone is a name such as "Europe/Amsterdam". Empty means UTC.
	Zone string `json:"zone,omitempty" empty:"name a zone such as Europe/Amsterdam, or leave the key out for UTC"`
}

// hours is a Window that has been read. Its times are minutes after the midnight of the day on which it opens.
type hours struct {
	days     map[time.Weekday]bool
	from, to int
	zone     *time.Location
}

func (w Window) parse() (h hours, err error) {
	if h.zone, err = time.LoadLocation(w.Zone); err != nil || w.Zone == "Local" {
		return h, fmt.Errorf("%.60q is no time zone; write one such as Europe/Amsterdam", w.Zone)
	}
	h.days = map[time.Weekday]bool{}
	for _, text := range w.Days {
		day := time.Sunday
		for day <= time.Saturday && !strings.EqualFold(text, day.String()) && !strings.EqualFold(text, day.String()[:3]) {
			day++
		}
		if h.days[day] = true; day > time.Saturday {
			return h, fmt.Errorf("%.40q is no day; use mon, tue, wed, thu, fri, sat or sun", text)
		}
	}
	var badTo error
	h.from, err = minutes("from", w.From)
	if h.to, badTo = minutes("to", w.To); h.to == h.from && err == nil && badTo == nil {
		return h, fmt.Errorf(`from and to are both %s; for a whole day, write "00:00" and "24:00"`, w.From)
	} else if h.to < h.from {
		h.to += 24 * 60
	}
	return h, cmp.Or(err, badTo)
}

func minutes(key, text string) (int, error) {
	if key == "to" && text == "24:00" {
		return 24 * 60, nil
	}
	t, err := time.Parse("15:04", text)
	if err != nil {
		return 0, fmt.Errorf(`%s is %.40q; write a time of day such as "02:00"`, key, text)
	}
	return t.Hour()*60 + t.Minute(), nil
}

// Opens returns the first moment from now on at which the window is open. It is zero for a malformed window.
func (w Window) Opens(now time.Time) time.Time {
	h, err := w.parse()
	if err != nil {
		return time.Time{}
	}
	year, month, today := now.In(h.zone).Date()
	for day := today - 1; ; day++ {
		at := func(minute int) time.Time { return time.Date(year, month, day, 0, minute, 0, 0, h.zone) }
		// A window within the hour that summer time skips does not open on that day.
		if from, to := at(h.from), at(h.to); (len(h.days) == 0 || h.days[at(12*60).Weekday()]) && to.After(now) && to.After(from) {
			if from.After(now) {
				return from
			}
			return now
		}
	}
}
