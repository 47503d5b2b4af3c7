// Runs the shipped sketch on the host. Each input line is "milliseconds offset value": the Pi
// writes that byte, and the sketch makes one pass.
#include "firmware.ino"

int main() {
  setup();
  unsigned offset, value;
  while (scanf("%u %u %u", &now, &offset, &value) == 3) {
    reinterpret_cast<uint8_t*>(&slave.buffer)[offset] = value;
    loop();
  }
}
