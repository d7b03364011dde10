package console

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"regexp"
	"time"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
)

const (
	callbackPath = "/login/callback"
	// flowLifetime is how long a person has to log in at the issuer.
	flowLifetime = 10 * time.Minute
)

func (c *console) offersLogin() bool { return c.Guard.Logins() != auth.Logins{} }

// ownPage matches an address on this server. To a browser, "//host" and "/\host" are on another.
var ownPage = regexp.MustCompile(`^/[a-z?][!-\[\]-~]*$`)

func orHome(next string) redirect {
	if !ownPage.MatchString(next) {
		return "/"
	}
	return redirect(next)
}

// setCookie removes the cookie if it has expired. Lax lets a shared link, and the issuer's redirect, carry it.
func (v *visit) setCookie(name, value string, expires time.Time) {
	http.SetCookie(v.w, &http.Cookie{Name: name, Value: value, Path: "/", Expires: expires, HttpOnly: true, Secure: v.TLS != nil, SameSite: http.SameSiteLaxMode})
}

func (v *visit) removeCookie(name string) { v.setCookie(name, "", time.Unix(1, 0)) }

func (c *console) loginForm(err error) (reply, error) {
	return show("login", "", "Log in", c.Guard.Logins()).despite(err)
}

func (c *console) loginPage(*visit) (reply, error) {
	if !c.offersLogin() {
		return redirect("/"), nil
	}
	return c.loginForm(nil)
}

func (c *console) enter(v *visit, next string, s auth.Session, err error) (reply, error) {
	if err != nil {
		return c.loginForm(err)
	}
	v.setCookie(auth.SessionCookie(v.Request), s.Token, s.Expires)
	return orHome(next), nil
}

func (c *console) logIn(v *visit) (reply, error) {
	s, err := c.Guard.LogIn(v.Context(), v.Value("username"), v.values.Get("password"))
	return c.enter(v, v.Value("next"), s, err)
}

func (c *console) logOut(v *visit) (reply, error) {
	if cookie, err := v.Cookie(auth.SessionCookie(v.Request)); err == nil {
		if err := c.Guard.LogOut(v.Context(), cookie.Value); err != nil {
			return nil, err
		}
		v.removeCookie(cookie.Name)
	}
	return redirect("/login"), nil
}

// journey is what the browser keeps while it is away at the issuer.
type journey struct {
	auth.Flow
	Next string
}

func (v *visit) journeyCookie() string { return auth.SessionCookie(v.Request) + "-login" }

func (v *visit) callback() string {
	if v.TLS != nil {
		return "https://" + v.Host + callbackPath
	}
	return "http://" + v.Host + callbackPath
}

func (c *console) beginFlow(v *visit) (reply, error) {
	j := journey{Flow: auth.NewFlow(), Next: v.Value("next")}
	issuer, err := c.Guard.BeginFlow(v.Context(), j.Flow, v.callback())
	if err != nil {
		return c.loginForm(err)
	}
	text, err := json.Marshal(j)
	v.setCookie(v.journeyCookie(), base64.RawURLEncoding.EncodeToString(text), time.Now().Add(flowLifetime))
	return redirect(issuer), err
}

// journey returns the zero value, which ends no flow, unless the browser has kept one.
func (v *visit) journey() (j journey) {
	cookie, err := v.Cookie(v.journeyCookie())
	if err != nil {
		return journey{}
	}
	if text, err := base64.RawURLEncoding.DecodeString(cookie.Value); err != nil || json.Unmarshal(text, &j) != nil {
		return journey{}
	}
	return j
}

func (c *console) endFlow(v *visit) (reply, error) {
	j := v.journey()
	v.removeCookie(v.journeyCookie())
	if refusal := v.Value("error"); refusal != "" && j.State != "" && j.State == v.Value("state") {
		return c.loginForm(failure.Unauthenticated.Errorf("the issuer refused the login: %.100s", refusal))
	}
	s, err := c.Guard.EndFlow(v.Context(), j.Flow, v.callback(), v.Value("state"), v.Value("code"))
	return c.enter(v, j.Next, s, err)
}
