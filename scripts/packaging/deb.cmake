# The Debian package, which scripts/package builds.
set(debian ${CMAKE_CURRENT_LIST_DIR}/debian)

set(CPACK_GENERATOR DEB)
set(CPACK_SOURCE_GENERATOR "")
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_PACKAGE_CONTACT "Skerry maintainers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "cache server that replaces memcached")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
"Skerry takes memcached's clients, flags and configuration. It is a pipeline of
small processes that share one memory segment, and that can be replaced while
clients stay connected. It can also keep its items in a folder, serve disks by
NBD, stand before memcached servers as a proxy, or be a node of a ring.

The suggested -dev packages are for programs that link its C++ library.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION web)

# With DESTDIR, the unit names /usr, and not the folder in which the package is staged.
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_STRIP_FILES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${debian}/compress.cmake)

set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# systemd provides systemd-sysusers. The standalone package saves a container from installing systemd.
# libsasl2 loads its reader of a sasldb as a plugin.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libsasl2-modules-db, systemd-standalone-sysusers | systemd-sysusers")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS
    "awscli, libboost-dev, libcap-dev, libfmt-dev, libnuma-dev, libspdlog-dev, sasl2-bin")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
    ${debian}/conffiles ${debian}/postinst ${debian}/prerm ${debian}/postrm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

include(CPack)
