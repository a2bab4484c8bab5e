#include "xseg/direct/view.hpp"

#include <bit>

#include "xseg/state_file.hpp"

namespace xseg {
namespace {

Mapping map_view_file(const Binding& binding) {
  const std::optional<StateFile> file = StateFile::provide(
      binding.segment().directory(), ViewFile::name_for(binding.port().name.view()),
      ViewFile::kMagic, ViewFile::kVersion, sizeof(ViewFile::Header), sizeof(ViewFile::Header));
  if (!file) throw ShmFullError("/dev/shm is full");
  if (file->is_new()) file->stamp(ViewFile::kMagic, ViewFile::kVersion);
  return {file->fd(), sizeof(ViewFile)};
}

}  // namespace

ItemView::ItemView(const Binding& binding, const ViewSettings& settings, TakeMarks take)
    : mapping_(map_view_file(binding)),
      file_(*reinterpret_cast<ViewFile*>(mapping_.bytes().data())),
      threads_(binding.record().profile.threads),
      take_(std::move(take)) {
  file_.header.settings = settings;
  binding.allow(DirectReads::kOfItsItems);
}

void ItemView::take_marks(unsigned thread, unsigned threads) {
  std::array<xtypes::ReadMark, 512> batch;
  for (size_t word = 0; word < file_.header.has_queue.size(); ++word) {
    for (uint64_t bits = file_.header.has_queue[word]; bits != 0; bits &= bits - 1) {
      const size_t worker = 64 * word + static_cast<size_t>(std::countr_zero(bits));
      if (ViewFile::consumer_of(worker, threads) != thread) continue;
      auto& queue = file_.queues[worker].marks;
      // The lock is held until the marks are in their items, so that another caller waits for that.
      const std::lock_guard lock(consumer_locks_[worker]);
      for (size_t left = queue.read_available(); left != 0;) {
        const size_t count = queue.pop(batch.data(), std::min(left, batch.size()));
        take_(std::span(batch).first(count));
        left -= count;
      }
    }
  }
}

}  // namespace xseg
