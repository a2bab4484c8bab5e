#include "peers/replicator/node_file.hpp"

#include <random>

#include "peers/common/ring/list_json.hpp"
#include "xseg/os/text_file.hpp"
#include "xseg/stamp.hpp"
#include "xtypes/commit.hpp"

namespace replicator {

NodeFile::NodeFile(const xseg::Directory& directory, const std::string& port)
    : directory_(directory), list_file_(port + ".list") {
  const std::string name = port + ".node";
  fd_ = directory.has_file(name) ? directory.open_file(name) : directory.create_file(name);
  if (!xseg::reserve_pages(fd_.get(), 0, sizeof(Layout))) {
    throw xseg::ShmFullError(
        "a node of a ring needs 2 MiB more in /dev/shm. Lower -m or enlarge /dev/shm.");
  }
  mapping_.emplace(fd_.get(), sizeof(Layout));
  if (layout().stamp.magic == 0)
    xseg::write_stamp(layout().stamp, Layout::kMagic, Memory::kVersion);
  xseg::check_stamp(fd_.get(), sizeof(Layout), Layout::kMagic, Memory::kVersion,
                    directory.path(name));
}

std::shared_ptr<const ring::List> NodeFile::list() const {
  if (!has_node() || !directory_.has_file(list_file_)) return nullptr;
  const std::string path = directory_.path(list_file_);
  const std::string text =
      xseg::read_file(directory_.open_file(list_file_).get(), path, SIZE_MAX / 2);
  auto list = std::make_shared<const ring::List>(ring::list_from_json(text, xseg::quoted(path)));
  return list->version >= layout().least_list ? list : nullptr;
}

void NodeFile::acquire() { xseg::lock_byte(fd_.get(), 0); }

Memory& NodeFile::memory() {
  Layout& own = layout();
  if (has_node()) return own.memory;
  directory_.remove_file(list_file_);
  own.memory = {};
  own.least_list = 0;
  own.notes.fill({});
  std::random_device random;
  xtypes::commit(own.memory.token, std::max<Token>(Token{random()} << 32 | random(), 1));
  return own.memory;
}

void NodeFile::keep(const ring::List& list) const {
  try {
    directory_.replace_file(list_file_, json_of(list, false));
  } catch (const xseg::Error&) {
    xtypes::commit(layout().least_list, list.version);
    throw;
  }
}

void NodeFile::end_node() { xtypes::commit(layout().memory.token, 0); }

}  // namespace replicator
