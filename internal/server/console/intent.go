package console

import "github.com/lockstep-config/lockstep/api/browse"

func (c *console) intents(v *visit) (reply, error) {
	out, err := c.browse.Intents(v.Context(), &browse.IntentsRequest{Offset: v.offset()})
	return show("intents", inIntents, "Intents", out), err
}

func (c *console) intent(v *visit) (reply, error) {
	out, err := c.browse.Intent(v.Context(), &browse.IntentRequest{Name: v.PathValue("name"), Offset: v.offset()})
	return show("intent", inIntents, v.PathValue("name"), out), err
}
