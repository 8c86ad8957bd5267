/* global history, location */
// After a wrong password, this page is the answer to a POST. Going back to it should fetch the form, and not send it again.
history.replaceState(null, '', location.href)
