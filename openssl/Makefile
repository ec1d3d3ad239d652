# The OpenSSL 3 provider and its config. docs/using.md says how to use them.
BUILD ?= ../build
prefix ?= /usr/local
CFLAGS ?= -O2 -g
# OpenSSL looks for modules in one place, whatever the prefix. Set these two for a cross build.
MODULESDIR ?= $(shell openssl version -m 2> /dev/null | cut -s -d '"' -f 2)
OPENSSLDIR ?= $(shell openssl version -d 2> /dev/null | cut -s -d '"' -f 2)

needed = $(or $($(1)),$(error Cannot find $(1). Set it, or on Debian: sudo apt install openssl))
MODULE = $(DESTDIR)$(call needed,MODULESDIR)/bldaemon.so
SHARE = $(DESTDIR)$(prefix)/share/bldaemon

.PHONY: all install uninstall clean
.DELETE_ON_ERROR:

all: $(BUILD)/bldaemon.so $(BUILD)/openssl.cnf

$(BUILD)/bldaemon.so: provider.c Makefile
	@$(CC) $(CPPFLAGS) -E -include openssl/core_dispatch.h -x c /dev/null > /dev/null 2>&1 || \
		{ echo "The provider needs a C compiler and OpenSSL 3's headers." \
			"Debian: sudo apt install gcc libssl-dev" >&2; exit 1; }
	mkdir -p $(BUILD)
	$(CC) -std=c11 -Wall -Wextra $(CPPFLAGS) $(CFLAGS) -fPIC -shared -pthread $(LDFLAGS) \
		-o $@ provider.c -lcrypto

$(BUILD)/openssl.cnf: openssl.cnf.in Makefile
	mkdir -p $(BUILD)
	sed 's|@OPENSSLDIR@|$(call needed,OPENSSLDIR)|' openssl.cnf.in > $@

install: all
	install -D -m 644 $(BUILD)/bldaemon.so "$(MODULE)"
	install -D -m 644 $(BUILD)/openssl.cnf "$(SHARE)/openssl.cnf"

uninstall:
	rm -f "$(MODULE)" "$(SHARE)/openssl.cnf"
	[ ! -d "$(SHARE)" ] || rmdir --ignore-fail-on-non-empty "$(SHARE)"

clean:
	rm -f $(BUILD)/bldaemon.so $(BUILD)/openssl.cnf
