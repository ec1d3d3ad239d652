// Sends the times between a Geiger counter's clicks to bldaemon, as frames.
//
// Connect the counter's logic-level pulse output to pin 2, and join the grounds. Never connect the
// tube's high voltage. Each sample leaves as its click comes, long before its frame may end, so
// that the host can tell a slow counter from a dead one.

const uint8_t CLICK_PIN = 2;  // On an ESP32, take one that does not steer the boot, such as 4.
const uint32_t BAUD = 115200;
// A sample counts ticks of 2^4 microseconds, which hides most of the delay that other interrupts
// add. Its 16 bits wrap after a second.
const uint8_t TICK_BITS = 4, WIDTH = 16;

const uint8_t VERSION = 1, END = 0xC0, ESC = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESC = 0xDD;
const uint8_t SAMPLES = 8;  // in a frame: the fewest, since clicks are slow
const uint8_t RING = 64;    // samples that can wait for the line

volatile uint16_t ring[RING], lastTick;
volatile uint32_t clicks = 0;
uint32_t taken = 0;  // the index of the next sample to send
uint8_t sent = 0;    // samples of the open frame
uint32_t crc;

void click() {
  uint16_t tick = micros() >> TICK_BITS;
  ring[clicks % RING] = tick - lastTick;
  lastTick = tick;
  clicks = clicks + 1;
}

// Sends so many bytes of a number, lowest first, and adds them to the CRC-32, as zlib has it.
void sendNumber(uint32_t number, uint8_t size) {
  for (; size; size--, number >>= 8) {
    uint8_t value = number;
    crc ^= value;
    for (uint8_t i = 0; i < 8; i++) crc = crc & 1 ? crc >> 1 ^ 0xEDB88320UL : crc >> 1;
    if (value == END || value == ESC) {
      Serial.write(ESC);
      value = value == END ? ESCAPED_END : ESCAPED_ESC;
    }
    Serial.write(value);
  }
}

void setup() {
  Serial.begin(BAUD);
  Serial.write(END);  // This ends whatever the board printed as it booted.
  pinMode(CLICK_PIN, INPUT);
  attachInterrupt(digitalPinToInterrupt(CLICK_PIN), click, RISING);
}

void loop() {
  noInterrupts();
  uint32_t waiting = clicks - taken;
  uint16_t sample = ring[taken % RING];
  interrupts();
  if (!waiting) return;
  if (waiting > (sent ? RING : RING / 2)) {
    // The line has fallen behind. Samples are dropped, between frames if that is soon enough, and
    // the index of the next frame tells the host.
    if (sent) Serial.write(END);
    taken += waiting;
    sent = 0;
    return;
  }
  if (!sent) {
    crc = 0xFFFFFFFFUL;
    sendNumber(VERSION, 1);
    sendNumber(WIDTH, 1);
    sendNumber(taken, 4);
  }
  sendNumber(sample, WIDTH / 8);
  taken++;
  if (++sent == SAMPLES) {
    sendNumber(~crc, 4);
    Serial.write(END);
    sent = 0;
  }
}
