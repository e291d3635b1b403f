#!/bin/sh
[ "$(echo '  a b ' | sh bin/trim.sh)" = 'a b' ]
