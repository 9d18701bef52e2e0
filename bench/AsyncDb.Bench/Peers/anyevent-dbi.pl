# The AnyEvent::DBI peer. Arguments: the DBI name and the user; the password is in DBI_PASS.
# It prints its worker's process id. Then, for each line "KIND<tab>OPERATIONS<tab>CALLERS<tab>ROWS<tab>SQL" on stdin,
# it does the work and prints the seconds taken, the 99th percentile in seconds, and the sum of what it read.
use strict;
use warnings;
use EV;
use AnyEvent;
use AnyEvent::DBI;
use Time::HiRes qw(time);

$| = 1;
my ($dsn, $user) = @ARGV;

sub connect_db {
    AnyEvent::DBI->new($dsn, $user, $ENV{DBI_PASS}, on_error => sub { die "AnyEvent::DBI: $@" })
}

# Columns: integer, text, real, integer, text.
sub sum_rows {
    my $sum = 0;
    $sum += @$_ == 1 ? $_->[0] : $_->[0] + length($_->[1]) + int($_->[2]) + $_->[3] + length($_->[4]) for @{ $_[0] };
    $sum
}

sub ask {
    my ($db, $sql) = @_;
    my $done = AE::cv;
    $db->exec($sql, sub { $done->send(sum_rows($_[1])) });
    $done->recv
}

my $db = connect_db;
ask($db, $dsn =~ /SQLite/ ? 'pragma synchronous = full' : 'select 0');
print "$db->{child_pid}\n";

while (my $line = <STDIN>) {
    chomp $line;
    my ($kind, $operations, $callers, $rows, $sql) = split /\t/, $line;
    my ($sum, $next, $start, @latencies) = (0, 0, time);
    if ($kind eq 'open') {
        my $fresh = connect_db;
        $sum = ask($fresh, $sql);
        printf "%.9f 0 %d\n", time - $start, $sum;
        next;
    }

    my $done = AE::cv;
    my $issue;
    $issue = sub {
        my ($operation, $begun) = ($next++, time);
        my @arguments = $kind eq 'key' ? ($operation * 7919 % $rows + 1) : $kind eq 'insert' ? ($operation, 'entry') : ();
        $db->exec($sql, @arguments, sub {
            $sum += sum_rows($_[1] // []);
            push @latencies, time - $begun;
            $next < $operations ? $issue->() : @latencies == $operations && $done->send;
        });
    };
    $issue->() while $next < $callers && $next < $operations;
    $done->recv;
    my $elapsed = time - $start;
    printf "%.9f %.9f %d\n", $elapsed, (sort { $a <=> $b } @latencies)[$operations * 0.99], $sum;
}
