package console

import (
	"net/http"
	"strings"

	"github.com/lockstep-config/lockstep/internal/server/gateway"
)

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// protect keeps other sites from framing the pages, and from sending requests through their visitors' browsers.
// That goes for reads too, since some of those reach the devices. All that another site may do is link to a page.
func protect(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin",
			"Cross-Origin-Resource-Policy": "same-origin", "Cache-Control": "no-store",
		} {
			w.Header().Set(name, value)
		}
		if err := checkOrigin(r); err != nil && !followsLink(r) {
			http.Error(w, err.Error(), http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// checkOrigin fails if a browser has sent the request for a page of another origin.
func checkOrigin(r *http.Request) error {
	form := *r
	form.Method = http.MethodPost // The library lets every GET pass.
	return http.NewCrossOriginProtection().Check(&form)
}

// followsLink reports whether a browser is to show the answer, in a window of its own, and that is a page or the API's description.
func followsLink(r *http.Request) bool {
	page := !strings.HasPrefix(r.URL.Path, gateway.Prefix) || r.URL.Path == gateway.Description
	return page && r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
}
