using System.Text.Json;

namespace AsyncDb.Tests.Behaviour;

// What a newcomer tries first.
public sealed partial class ExecutorTests
{
    [Test]
    public async Task Rows_serialise_as_objects()
    {
        var result = await Db.ExecAsync("insert into t values (1, 'one'), (2, null) returning k, v");

        Assert.That(JsonSerializer.Serialize(result.Rows, JsonSerializerOptions.Web), Is.EqualTo("""[{"k":1,"v":"one"},{"k":2,"v":null}]"""));
    }

    [Test]
    public async Task The_scalar_of_a_script_that_starts_with_a_write_points_to_the_next_result()
    {
        var script = await Db.ExecAsync("insert into t(k) values (7); select max(k) from t");
        var write = await Db.ExecAsync("delete from t");
        var query = await Db.ExecAsync("select k from t; select 1");

        Assert.That(() => script.Scalar<long>(), Throws.InvalidOperationException.With.Message.Contains("Next").And.Message.Not.Contains("nullable"));
        Assert.That(script.Next.Scalar<long>(), Is.EqualTo(7));
        Assert.That(() => write.Scalar<long>(), Throws.InvalidOperationException.With.Message.Contains("RowsAffected"));
        Assert.That(() => query.Scalar<long>(), Throws.InvalidOperationException.With.Message.Contains("nullable"));
    }

    [Test]
    public async Task An_anonymous_object_or_a_sequence_as_an_argument_is_refused_with_the_form_that_works()
    {
        (object Argument, string Remedy)[] mistakes =
        [
            (new { id = "private" }, "new NamedArg("),
            (new HashSet<string> { "private" }, "ToArray()"),
            (Enumerable.Range(0, 3).Where(n => n > 0), "ToArray()"),
            (new NamedArg("id", Enumerable.Range(0, 3).Select(n => -n)), "ToArray()"),
            ((1, "private"), "ValueTuple is not supported"),
        ];
        foreach (var (argument, remedy) in mistakes)
        {
            var error = await Fails(db => db.ExecAsync("select @id", [argument]), ErrorKind.Usage, Outcome.NotRun, remedy);
            Assert.That(error.Message, Does.Not.Contain("`").And.Not.Contain("<>").And.Not.Contain("private"));
        }
    }
}
