/* An Arduino Uno in simavr, with noise on its pins. Its UART is standard output.
 *
 * usage: uno FIRMWARE.elf SECONDS SEED NOISE HUM CLICKS LOG
 *
 * A0 has 2.5 V, with Gaussian NOISE and a 50 Hz HUM of so many millivolts. Pin 2 has so many CLICKS
 * a second, at random. LOG gets the microsecond and the millivolts of each reading or click.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { HERTZ = 16000000, MILLIVOLTS = 5000 };
enum { PULSE = HERTZ / 20000, DEAD_TIME = HERTZ / 10000 }; /* in cycles: 50 and 100 us */

static avr_t *avr;
static FILE *line, *journal;
static double noise, hum, clicks;

static double seconds(void) { return (double)avr->cycle / HERTZ; }

static double exponential(void) { return -log(1 - drand48()); }

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
    (void)irq, (void)unused;
    fputc((int)value, line);
}

static void on_reading(avr_irq_t *irq, uint32_t value, void *pin) {
    (void)irq, (void)value;
    double gaussian = sqrt(2 * exponential()) * cos(2 * M_PI * drand48());
    double level = MILLIVOLTS / 2 + noise * gaussian + hum * sin(2 * M_PI * 50 * seconds());
    uint32_t millivolts = (uint32_t)lround(fmin(fmax(level, 0), MILLIVOLTS));
    fprintf(journal, "%.2f %u\n", 1e6 * seconds(), millivolts);
    avr_raise_irq(pin, millivolts);
}

static avr_cycle_count_t on_edge(avr_t *unused, avr_cycle_count_t when, void *pin) {
    static int high;
    (void)unused;
    avr_raise_irq(pin, high = !high);
    if (!high) return when + DEAD_TIME - PULSE + (avr_cycle_count_t)(HERTZ * exponential() / clicks);
    fprintf(journal, "%.2f %u\n", 1e6 * seconds(), MILLIVOLTS);
    return when + PULSE;
}

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    /* simavr prints its own messages on standard output. */
    line = fdopen(dup(STDOUT_FILENO), "w");
    if (count != 8 || !freopen("/dev/null", "w", stdout)) return 2;
    if (elf_read_firmware(arguments[1], &firmware) || !(journal = fopen(arguments[7], "w"))) return 2;
    setvbuf(line, NULL, _IONBF, 0);
    srand48(atol(arguments[3]));
    noise = atof(arguments[4]), hum = atof(arguments[5]), clicks = atof(arguments[6]);

    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = HERTZ;
    firmware.vcc = firmware.avcc = firmware.aref = MILLIVOLTS;
    avr_load_firmware(avr, &firmware);

    uint32_t flags = 0; /* The UART neither prints nor sleeps. */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT);
    avr_irq_t *adc = avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, 0);
    avr_irq_register_notify(uart, on_byte, NULL);
    avr_irq_register_notify(adc + ADC_IRQ_OUT_TRIGGER, on_reading, adc + ADC_IRQ_ADC0);
    avr_irq_t *pin_2 = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 2);
    if (clicks) avr_cycle_timer_register(avr, HERTZ / 100, on_edge, pin_2);

    for (avr_cycle_count_t end = (avr_cycle_count_t)(atof(arguments[2]) * HERTZ); avr->cycle < end;)
        if (avr_run(avr) == cpu_Crashed) return 1;
    return fclose(journal) != 0;
}
