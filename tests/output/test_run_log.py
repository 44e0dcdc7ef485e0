from inkbeam.output.run_log import without_secrets


def test_keys_headers_passwords_and_signatures_are_blanked_out(tmp_path, monkeypatch):
    (tmp_path / "header").write_text("authorization: Basic c2VjcmV0MQ\n")
    monkeypatch.setenv("INKBEAM_TRITON_HEADER_FILE", str(tmp_path / "header"))
    monkeypatch.setenv("INKBEAM_TRITON_HEADER", "x-key: secret2")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "secret3")
    text = "c2VjcmV0MQ secret2 'secret3' http://me:secret4@host/a?X-Amz-Signature=secret5&page=2"
    assert without_secrets(text) == (
        "[secret] [secret] '[secret]' http://[secret]@host/a?X-Amz-Signature=[secret]&page=2"
    )
